"""Taking turns. A drone that has stopped getting nearer its goal claims the right of way.

The oldest claim wins. Drones that touch the claimant stop pulling towards their own goals, so that ADMM's
prices push them out of its way, and they pass the claim on to those behind them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

PATIENCE = 1.0  # s without progress before a drone claims, and s in the clear before it lets go
EXPIRY = 4.0  # s without progress, after which a claim goes to the back of the queue
PROGRESS = 0.1  # m
PARKED = 10**9  # steps added to the claim of a drone that was pushed off its goal: all others come first
MAX_HOPS = 3


class Claim(NamedTuple):
    """Claims sort by precedence."""

    since: int
    owner: int
    hops: int


class _Record:
    """The least distance to go so far, and the step at which it last improved."""

    def __init__(self) -> None:
        self.best, self.step = math.inf, 0

    def note(self, step: int, remaining: float, afresh: bool) -> int:
        """Returns the steps since the last progress."""
        if afresh or remaining < self.best - min(PROGRESS, remaining / 4):
            self.best, self.step = remaining, step
        return step - self.step


class RightOfWay:
    def __init__(self, index: int, dt: float) -> None:
        self._index, self._dt = index, dt
        self._own: Claim | None = None
        self._lately, self._ever = _Record(), _Record()
        self._touched = 0
        self._parked = False
        self.claim: Claim | None = None  # the one in force here, which is passed on
        self.stuck = False  # no nearer its goal than it was a long while ago

    @property
    def insisting(self) -> bool:
        return self.claim is not None and self.claim.owner == self._index

    @property
    def giving_way(self) -> bool:
        return self.claim is not None and self.claim.owner != self._index

    @property
    def defers(self) -> bool:
        return self.giving_way or (self._parked and not self.insisting)

    def update(self, step: int, remaining: float, content: bool, touching: Sequence[Claim | None]) -> None:
        """``remaining`` is the distance to go [m]. ``touching`` has an entry for each drone in contact."""
        self._parked |= content
        self._touched = step if touching else self._touched
        stalled = self._dt * self._lately.note(step, remaining, content or self.giving_way)
        self.stuck = self._dt * self._ever.note(step, remaining, content) >= EXPIRY
        clear = (step - self._touched) * self._dt >= PATIENCE
        if content or (clear and stalled < PATIENCE):
            self._own = None
        elif stalled >= (EXPIRY if self._own else PATIENCE * (1 + self._parked)):
            self._own = Claim(step + PARKED * self._parked, self._index, 0)
            self._lately.note(step, remaining, afresh=True)
        heard = [c._replace(hops=c.hops + 1) for c in touching if c and c.owner != self._index]
        claims = [claim for claim in (*heard, self._own) if claim and claim.hops <= MAX_HOPS]
        self.claim = min(claims, default=None)
