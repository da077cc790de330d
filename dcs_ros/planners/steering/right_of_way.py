"""Taking turns. A drone that has stopped getting nearer its goal claims the right of way.

The oldest claim wins. Drones near the claimant stop pulling towards their own goals, so that ADMM's prices
push them out of its way, and they pass the claim on to those behind them.
"""

from collections.abc import Iterable
from typing import NamedTuple

PATIENCE = 1.5  # s without progress before a drone claims
PROGRESS = 0.1  # m nearer the goal than ever before
SATISFIED = 1.5  # m gained, after which a claim ends
EXPIRY = 6.0  # s without progress, after which a claim goes to the back of the queue
MAX_HOPS = 3


class Claim(NamedTuple):
    """Claims sort by precedence."""

    since: int
    owner: int
    hops: int


class RightOfWay:
    def __init__(self, index: int, dt: float) -> None:
        self._index, self._dt = index, dt
        self._own: Claim | None = None
        self._best = self._claimed_at = float("inf")
        self._progressed = 0
        self.claim: Claim | None = None  # the one in force here, which is passed on
        self.stalled = 0.0  # s

    @property
    def insisting(self) -> bool:
        return self.claim is not None and self.claim.owner == self._index

    @property
    def giving_way(self) -> bool:
        return self.claim is not None and self.claim.owner != self._index

    def reset(self) -> None:
        self._own, self._best = None, float("inf")

    def update(self, step: int, remaining: float, arrived: bool, nearby: Iterable[Claim]) -> None:
        """``remaining`` is the distance to the goal [m], and ``nearby`` the claims of drones close by."""
        if arrived or remaining < self._best - PROGRESS or self.giving_way:
            self._best, self._progressed = remaining, step
        self.stalled = (step - self._progressed) * self._dt
        if self._own is None:
            if self.stalled >= PATIENCE:
                self._own, self._claimed_at = Claim(step, self._index, 0), remaining
        elif arrived or remaining < self._claimed_at - SATISFIED:
            self._own = None
        elif min(self.stalled, (step - self._own.since) * self._dt) >= EXPIRY:
            self._own = self._own._replace(since=step)
        claims = [c._replace(hops=c.hops + 1) for c in nearby if c.owner != self._index and c.hops < MAX_HOPS]
        self.claim = min([*claims, self._own] if self._own else claims, default=None)
