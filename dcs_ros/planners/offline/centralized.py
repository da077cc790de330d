"""The team's problem in one piece: the reference for the negotiated plan."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.geometry.planes import facing_normals
from dcs_ros.geometry.tube import Tube
from dcs_ros.planners.offline.duals import SPARE, TOLERANCE, soften, update_row_duals
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.offline.negotiation import Solve
from dcs_ros.planners.systems import pair_of
from dcs_ros.solvers.rows import Rows, blank_rows, join

SETTLED = 1e-4  # the share of the cost by which the last round may change it


class JointProblem:
    """Each round takes the normals from the last solution, and solves for all drones at once.

    A pair's constraint is kept whole here, with no plane between the two. Constraints that depend on a normal
    have an augmented Lagrangian, since the first normals may ask for more than any plan can give.
    The rounds end once a plan keeps the rows that it was made for, and they or the cost stop changing.
    """

    def __init__(self, members: Sequence[Member], solve: Solve, compliance: Vector) -> None:
        self._members = members
        self._solve = solve
        self._compliance = compliance
        sizes = np.array([member.system.B.shape for member in members])
        ends = sizes.T.ravel().cumsum().reshape(2, -1).T
        self._width = int(sizes.sum())
        self._columns = [np.r_[x - n : x, u - m : u] for (x, u), (n, m) in zip(ends, sizes, strict=True)]
        self._limits = join([self._placed(m.constraints.limits, i) for i, m in enumerate(members)])
        self.policies = solve(self._limits, 0.0)
        self.tubes = [member.tube(policy) for member, policy in zip(members, self.policies, strict=True)]
        # The tubes whose normals the policies were made for, or at first the shortest ways round obstacles.
        self.witnesses = [t._replace(mean=m.detour(t.mean)) for m, t in zip(members, self.tubes, strict=True)]
        self._duals: Vector | None = None
        self._cost = np.inf
        self._rows = blank_rows(0, self._width)
        self.primal_residual = self.dual_residual = 0.0

    def round(self) -> bool:
        """Solve once more, unless the solution stands; say whether it did solve."""
        tubes = self.witnesses if self._duals is None else self.tubes
        before = self._rows
        self._rows = rows = join([before.select(slice(0)), *self._linearised(tubes)])
        room = self._room(rows)
        room_before = self._room(before)
        self.primal_residual = float(np.maximum(SPARE - room, 0).max(initial=0))
        if self._duals is None:
            self._duals = np.zeros(rows.size)
        else:
            # The duals answer for the rows that were solved with. What the turned normals add to the
            # shortfall the next solve removes by itself, and counting it twice would make the plan swing.
            change, self.dual_residual = update_row_duals(self._duals, room_before, room)
            self.primal_residual = max(self.primal_residual, change)
        if self._cost_has_settled() and room_before.min(initial=0) >= 0:
            return False
        self.witnesses = tubes
        if max(self.primal_residual, self.dual_residual) < TOLERANCE / 10:
            return False
        soft = join([self._limits, rows])
        soften(soft, self._duals, self._compliance)
        self.policies = self._solve(soft, 0.0)
        self.tubes = [
            member.tube(policy) for member, policy in zip(self._members, self.policies, strict=True)
        ]
        return True

    def worst(self) -> str:
        """Describe the constraint with the largest dual, which is furthest from being met."""
        assert self._duals is not None
        row = self._duals.argmax()
        owner = next(i for i, own in enumerate(self._columns) if self._rows.direction[row, own].any())
        member = self._members[owner]
        return f"{member.drone.name} could not settle {member.constraints.name(self._rows.source[row])}"

    def _cost_has_settled(self) -> bool:
        """Note the cost of the policies, and say whether it is that of the round before."""
        before = self._cost
        drones = (member.drone for member in self._members)
        self._cost = sum(p.cost(d.Q, d.R, d.goal) for p, d in zip(self.policies, drones, strict=True))
        return abs(self._cost - before) < SETTLED * self._cost

    def _placed(self, rows: Rows, index: int) -> Rows:
        direction = np.zeros((rows.size, self._width))
        direction[:, self._columns[index]] = rows.direction
        return rows._replace(direction=direction)

    def _linearised(self, tubes: Sequence[Tube]) -> Iterator[Rows]:
        scenario = self._members[0].scenario
        for index, member in enumerate(self._members):
            yield self._placed(member.constraints.obstacles(tubes[index].mean), index)
        points: Indices = np.arange(1, 2 * scenario.horizon)
        d = scenario.dimension
        for i, j in itertools.combinations(range(len(tubes)) if d else (), 2):
            pair = pair_of(scenario, i, j)
            normals = facing_normals(tubes[i], tubes[j], pair, 0, 0.0)[points // 2, :d]
            rows = blank_rows(len(points), self._width)
            rows.direction[:, self._columns[i][:d]] = -normals
            rows.direction[:, self._columns[j][:d]] = normals
            rows.step[:] = (points + 1) // 2
            rows.bound[:] = -pair.own_radius - pair.other_radius
            rows.quantile[:] = pair.quantile
            rows.source[:] = self._members[i].constraints.drone_source(j)
            yield rows

    def _room(self, rows: Rows) -> Vector:
        room = rows.bound.copy()
        variance = np.zeros(rows.size)
        for columns, policy in zip(self._columns, self.policies, strict=True):
            own = rows.direction[:, columns[: policy.mean.shape[1]]]
            room -= np.einsum("ri,ri->r", own, policy.mean[rows.step])
            variance += np.einsum("ri,rij,rj->r", own, policy.covariance[rows.step], own)
        return room - rows.margin(np.maximum(variance, 0))
