"""A value y that the two ends of an edge share, with opposite signs, whatever messages are lost.

Each end keeps its constraint for every value in ``binding``. One value is always binding at both ends, so
their terms in y cancel, as the violation-free method requires.
"""

from dcs_ros.arrays import Vector
from dcs_ros.distributed.agreement import NONE, Agreement, Contract, Stance
from dcs_ros.planners.cbf.messages import Term

NO_TERM = Term(Stance(NONE, NONE), None)


class SharedValue(Agreement[Vector]):
    """One end's side of the agreement on a vector, which the other end holds with the opposite sign."""

    def __init__(self, leads: bool, initial: Vector | None = None) -> None:
        super().__init__(leads, None if initial is None else Contract(0, initial))
        self.theirs: Vector | None = None  # what the follower last said that it holds
        self._considered = 0

    def may_offer(self, number: int) -> bool:
        """Whether it is this end's turn to make offer ``number``. It has one turn for each number."""
        if not self.leads or self.offer or number <= self._considered:
            return False
        self._considered = number
        return True

    @property
    def values(self) -> list[Vector]:
        return [contract.body for contract in self.binding]

    @property
    def term(self) -> Term:
        told = self.offer if self.leads else self.held
        return Term(self.stance, told.body if told else None)

    def hear(self, term: Term) -> None:
        value = None if term.value is None else -term.value
        if self.leads:
            self.theirs = value
        self.receive(term.stance, value)
