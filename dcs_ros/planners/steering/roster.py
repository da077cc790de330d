"""Who a drone's neighbours are, as they come into range, leave it, fall silent and return."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.planners.base import Message, State
from dcs_ros.planners.geometry.tube import Tube, tube_of
from dcs_ros.planners.steering.leash import leash_length
from dcs_ros.planners.steering.messages import SteeringMessage
from dcs_ros.planners.steering.neighbour import Neighbour
from dcs_ros.planners.systems import pair_of
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.resolved import GOAL_RADIUS

LEAST_SILENCE = 1.0  # s before a neighbour can count as lost
FALSE_ALARM = 1e-9  # the chance that the network's stated loss alone makes so long a silence
EDGE = 0.9  # of the range; a neighbour that falls silent beyond this has simply left


def _parked(scenario: Scenario, index: int) -> Tube:
    """A drone at its start, with two steps of noise: what any other can work out from the scenario."""
    drone, steps = scenario.drones[index], scenario.horizon + 1
    covariance = drone.model.A @ drone.noise @ drone.model.A.T + drone.noise
    if drone.estimation_error is not None:
        covariance += drone.estimation_error
    return tube_of(
        0, np.tile(drone.start, (steps, 1)), np.tile(covariance, (steps, 1, 1)), scenario.dimension
    )


class Roster:
    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario, self._index = scenario, index
        network, every = scenario.network, scenario.planner.replan_every
        self._range = network.range or np.inf
        self._latency = math.ceil((network.delay + network.jitter) / scenario.dt) + every
        losses = math.log(FALSE_ALARM) / math.log(network.loss) if 0 < network.loss < 1 else 0
        quiet = max(LEAST_SILENCE / scenario.dt, every * losses / (scenario.planner.rounds + 1), 3 * every)
        self.patience = math.ceil(quiet) + 2 * self._latency  # steps
        self._neighbours: dict[int, Neighbour] = {}
        self._parked_afar: dict[int, Neighbour] = {}
        self._rejected: tuple[int, str] | None = None
        self._step = 0

    def __iter__(self) -> Iterator[Neighbour]:
        return iter(self._neighbours.values())

    def near(self) -> list[Neighbour]:
        return [each for each in self if each.near and not each.lost]

    def expect(self, position: Vector, step: int) -> None:
        """Enter the drones that start within range. At step 0 they are there, and the planes are agreed."""
        starts, home = self._scenario.starts, _parked(self._scenario, self._index)
        here = starts[self._index] if step == 0 else position
        for other in np.flatnonzero(np.linalg.norm(starts - here, axis=1) <= self._range).tolist():
            if other != self._index:
                neighbour = self._enter(other, _parked(self._scenario, other), step)
                if step == 0:
                    neighbour.start_agreed(home)

    def _enter(self, other: int, tube: Tube, step: int) -> Neighbour:
        scenario = self._scenario
        reach = sum(leash_length(scenario, scenario.drones[each]) for each in (self._index, other))
        neighbour = Neighbour(self._index, other, pair_of(scenario, self._index, other), reach, tube, step)
        self._neighbours[other] = neighbour
        self._parked_afar.pop(other, None)
        return neighbour

    def receive(self, inbox: Sequence[Message]) -> None:
        for message in inbox:
            if not isinstance(message, SteeringMessage):
                self.reject(message.sender, "a message of another method")
            elif fault := self._fault(message):
                self.reject(message.sender, fault)
            elif known := self._neighbours.get(message.sender):
                known.receive(message)
            else:
                self._enter(message.sender, message.committed, self._step).receive(message)

    def _fault(self, message: SteeringMessage) -> str | None:
        if not 0 <= message.sender < len(self._scenario.drones) or message.sender == self._index:
            return "a message under a wrong name"
        if abs(message.step - self._step) > self.patience:
            return f"a stale message, of step {message.step} at step {self._step}"
        if len(message.committed.mean) != self._scenario.horizon + 1:
            return "a tube of the wrong shape"
        return message.fault

    def reject(self, sender: int, reason: str) -> None:
        known = 0 <= sender < len(self._scenario.drones)
        self._rejected = (
            self._step,
            f"{self._scenario.drones[sender].name if known else 'a peer'} sent {reason}",
        )

    def advance(self, step: int, own: Tube) -> None:
        """Move on to ``step``, and decide what each silence means."""
        self._step, here, edge = step, own.position(step), EDGE * self._range
        for neighbour in [each for each in self._parked_afar.values() if each.distance(own, step) <= edge]:
            self._neighbours[neighbour.index] = self._parked_afar.pop(neighbour.index)
        for neighbour in [each for each in self if self._is_silent(each)]:
            if neighbour.located and neighbour.distance(own, step) > edge:
                self._leave(neighbour)
            elif step - neighbour.heard > self.patience and neighbour.in_talks:
                self._ask_after(neighbour, here)

    def _leave(self, neighbour: Neighbour) -> None:
        """It may be out of range, or dead. If it was parked it is there either way, so it is remembered."""
        del self._neighbours[neighbour.index]
        from_goal = np.abs(neighbour.committed.mean - self._scenario.goals[neighbour.index]).max()
        if neighbour.lost or from_goal < GOAL_RADIUS:
            neighbour.give_up()
            self._parked_afar[neighbour.index] = neighbour

    def _ask_after(self, neighbour: Neighbour, here: Vector) -> None:
        """After a long silence, go by what the other neighbours know of it."""
        reports = [each.message.terms.get(neighbour.index) for each in self._witnesses() if each.message]
        known = [terms for terms in reports if terms and not math.isnan(sum(terms.position))]
        latest = max(known, key=lambda terms: terms.heard, default=None)
        if latest and latest.heard != NONE and self._step - latest.heard <= self.patience:
            if math.dist(latest.position, here) > EDGE * self._range:
                del self._neighbours[neighbour.index]
        elif neighbour.located:
            if self._in_majority():
                neighbour.give_up()
        elif latest:
            neighbour.locate(latest.position)
        elif self._range < np.inf:
            del self._neighbours[neighbour.index]

    def _is_silent(self, neighbour: Neighbour) -> bool:
        return self._step - neighbour.heard > self._latency + 1

    def _witnesses(self) -> list[Neighbour]:
        """The neighbours that this drone hears, and that hear it."""
        recent = self._step - self.patience // 2
        return [each for each in self if each.message and min(each.heard, each.heard_us) >= recent]

    def _in_majority(self) -> bool:
        """Only one side of a split network may fly on. In a tie, it is the side with the first drone."""
        side = {self._index, *(witness.index for witness in self._witnesses())}
        everyone = {self._index, *self._neighbours}
        return 2 * len(side) + (min(everyone) in side) > len(everyone)

    def oldest_acknowledged(self, own: Tube) -> int:
        """The leash is tied to this plan. A lost neighbour does not hold it."""
        return min((each.acknowledged for each in self if not each.lost), default=own.step)

    def trouble(self) -> tuple[State, str] | None:
        """The most pressing fault among the neighbours."""
        if self._rejected and self._step - self._rejected[0] <= self.patience:
            return State.BAD_MESSAGE, self._rejected[1]
        drones, worry = self._scenario.drones, self._step - self.patience // 2
        if silent := [each for each in self if each.heard < worry and not each.lost]:
            who = ", ".join(drones[each.index].name for each in silent)
            if not self._in_majority():
                return State.CUT_OFF, f"holding, since it hears too few neighbours: not {who}"
            return State.NEIGHBOUR_SILENT, f"no word from {who}"
        if lost := [drones[each.index].name for each in self if each.lost]:
            return State.NEIGHBOUR_LOST, f"keeping clear of where {', '.join(lost)} may be"
        return None
