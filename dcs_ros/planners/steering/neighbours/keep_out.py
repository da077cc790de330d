"""Keeps a drone out of the place where a lost neighbour may be."""

import itertools

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.geometry.planes import index_of
from dcs_ros.geometry.vectors import Triple, at, plus, scaled
from dcs_ros.jit.decorators import routine
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.steering.messages.pool import MessageTable, plan_in
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters

DETOUR_CLEARANCE = 0.2  # m, at the usual size


@routine
def keep_out_box(
    params: Parameters, drone: DroneState, neighbour: NeighbourState, messages: MessageTable
) -> tuple[Triple, Triple]:
    """The centre and half size of the box in which a lost neighbour must be: the rest of its last known plan,
    grown by its leash.
    """
    tube = plan_in(messages, neighbour.message)
    leash = neighbour.leash + messages.headers[neighbour.message].rounding
    low = high = at(tube.mean, len(tube.mean) - 1)
    for k in range(index_of(tube, drone.step + 1), len(tube.mean)):
        x, y, z = at(tube.mean, k)
        low = min(low[0], x), min(low[1], y), min(low[2], z)
        high = max(high[0], x), max(high[1], y), max(high[2], z)
    x, y, z = plus(scaled(0.5, plus(high, -1.0, low)), leash, (1.0, 1.0, 1.0))
    # Obstacles are measured without the downwash, so the box takes it on.
    z += (drone.radius + neighbour.radius) * max(1 / params.height_scale - 1, 0.0)
    return scaled(0.5, plus(low, 1.0, high)), (x, y, z if params.positions == 3 else ENDLESS)


def enters(center: Vector, half: Vector, path: Matrix) -> bool:
    """Whether the path passes through the box."""
    return bool(_crosses(path[:-1] - center, path[1:] - center, half).any())


def steer_out(
    center: Vector, half: Vector, workspace: Matrix, path: Matrix, away: Vector, clearance: float
) -> Matrix | None:
    """A reference that leads out of a box by the nearest face that lies towards ``away``, or None if the
    workspace has no room.
    """
    faces = center + np.sign(away) * (half + clearance)
    usable = (away != 0) & (faces > workspace[0]) & (faces < workspace[1]) & (half < ENDLESS)
    if not usable.any():
        return None
    axis = np.where(usable, np.sign(away) * (faces - path[-1]), np.inf).argmin()
    return np.where(np.arange(3) == axis, faces + np.sign(away) * clearance, path)


def steer_round(
    center: Vector, half: Vector, workspace: Matrix, path: Matrix, reference: Matrix, clearance: float
) -> Matrix:
    """Where a box stands between ``path`` and ``reference``, a reference that heads for its edge on the
    shortest way round.

    Drawn straight at a flat face, a drone would stay there.
    """
    blocked = _crosses(path - center, reference - center, half)
    sides = np.array([side for side in itertools.product((-1, 0, 1), repeat=3) if np.count_nonzero(side) > 1])
    edges = sides * (half + clearance)
    low, high = workspace
    edges = edges[((center + edges > low) & (center + edges < high) & (abs(edges) < ENDLESS)).all(1)]
    if not (blocked.any() and len(edges)):
        return reference

    def lengths(starts: Matrix, ends: Matrix) -> Matrix:
        a, b = starts[:, None], ends[None]
        return np.where(_crosses(a, b, half), np.inf, np.linalg.norm(b - a, axis=2))

    onward = lengths(edges, reference[-1:] - center)[:, 0]
    for _ in range(2):
        onward = (lengths(edges, edges) + onward).min(axis=1)
    ways = lengths(path - center, edges) + onward
    round_it = blocked & np.isfinite(ways.min(axis=1))
    legs = center + edges[ways.argmin(axis=1)] - path
    return np.where(round_it[:, None], path + 1.5 * legs, reference)


def _crosses(starts: Array, ends: Array, half: Vector) -> Mask:
    """Whether each segment passes through a box about the origin."""
    change = np.where(ends == starts, 1e-12, ends - starts)
    times = np.sort([(-half - starts) / change, (half - starts) / change], axis=0)
    return np.asarray(np.maximum(times[0].max(axis=-1), 0) < np.minimum(times[1].min(axis=-1), 1))
