"""Keeps a crowd flowing. A drone bears right of those ahead of it, so that a crowd turns as on a roundabout.

It also keeps a little more distance than it must, since a crowd that is packed tight cannot turn. Both fade
near its target, where it pulls the harder instead, to get through those that are parked there. Drones
that can pass above each other do neither until they have all but stopped.
"""

import numpy as np

from dcs_ros.arrays import Array, Integers, Mask, Matrix, Vector
from dcs_ros.geometry.vectors import Triple, at, dot, norm, plus, put, scaled, times
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.space.needs import Needs

# Each pair is the distance, in pitches, at which an effect is full, and that at which it has gone.
IN_THE_WAY = 0.65, 2.8  # from a neighbour
TOO_NEAR = 0.55, 1.1
UNDER_WAY = 4.9, 1.6  # from the target
STOPPED = 1.0, 0.9  # the same for how far a drone is held back, if it could also pass above or below
# In radians:
VEER_FOR_EACH = 0.22  # neighbour that stands close ahead
VEER_WHEN_HELD = 0.5
MOST_VEER = 1.4
SPACING = 2.2  # pitches by which a neighbour that is too near moves the reference
INSISTENCE = 1.5  # times its usual pull, by which a drone that is held pulls harder
RESPONSE = 0.3  # s in which being held is noticed
APPROACH = 0.9  # m/s that a drone usually makes for each metre of pull


@routine
def _share(distance: float, span: tuple[float, float]) -> float:
    return min(max((distance - span[1]) / (span[0] - span[1]), 0.0), 1.0)


@routine
def _velocity(path: Matrix, steps: int, dt: float) -> Triple:
    return scaled(1 / (steps * dt), plus(at(path, steps), -1.0, at(path, 0)))


@routine
def _room_on_right(workspace: Matrix, point: Triple, heading: Triple) -> float:
    """How far [m] the workspace reaches to the right. Beside its wall a drone bears left, or it would
    wedge."""
    room = np.inf
    for axis, right in enumerate((heading[1], -heading[0])):
        if right != 0.0:
            room = min(room, max((workspace[int(right > 0), axis] - point[axis]) / right, 0.0))
    return room


@kernel
def flow(
    needs: Needs,
    planar: bool,
    workspace: Matrix,
    dt: float,
    scale: Triple,
    paths: Array,
    references: Array,
    remaining: Vector,
    heard: Mask,
    rows: Integers,
    plans: Array,
    held: Vector,
) -> None:
    """Change the ``references`` of D drones, which fly ``paths``, for the plans of their neighbours.

    If ``heard[i, slot]``, drone i has a neighbour whose flown plan is ``plans[rows[i, slot], 0]``. ``held``
    remembers how far each drone has lately been held back, from 0 to 1.
    """
    middle = max(paths.shape[1] // 2, 1)
    for i in range(len(paths)):
        pull = plus(at(references[i], 0), -1.0, at(paths[i], 0))
        heading = scaled(1 / (norm(pull) + 1e-300), pull)
        ahead = 0.0
        away = (0.0, 0.0, 0.0)
        for slot in range(heard.shape[1] if needs.pitch / 4 < remaining[i] < np.inf else 0):
            if not heard[i, slot]:
                continue
            plan = plans[rows[i, slot], 0]
            offset = times(scale, plus(at(plan, middle), -1.0, at(paths[i], middle)))
            distance = norm(offset) + 1e-300
            if distance > IN_THE_WAY[1] * needs.pitch:
                continue
            away = plus(away, -_share(distance / needs.pitch, TOO_NEAR) / distance, offset)
            if distance < remaining[i] + needs.pitch / 2:
                slower = min(max(1 - dot(_velocity(plan, middle, dt), heading) / (0.8 * needs.speed), 0), 1.5)
                ahead += (
                    _share(distance / needs.pitch, IN_THE_WAY)
                    * max(dot(offset, heading) / distance, 0)
                    * slower
                )
        usual = 0.8 * min(needs.speed, APPROACH * norm(pull)) + 1e-300
        shortfall = min(max(1 - dot(_velocity(paths[i], middle, dt), heading) / usual, 0.0), 1.0)
        held[i] += min(dt / RESPONSE, 1.0) * (shortfall * min(2 * ahead, 1.0) - held[i])
        if ahead == 0.0 and norm(away) == 0.0:
            continue
        under_way = _share(remaining[i] / needs.pitch, UNDER_WAY) * (
            1.0 if planar else _share(held[i], STOPPED)
        )
        veer = under_way * min(VEER_WHEN_HELD * held[i] + VEER_FOR_EACH * ahead, MOST_VEER)
        veer *= min(_room_on_right(workspace, at(paths[i], 0), heading) / needs.pitch - 1, 1.0)
        cosine, sine = np.cos(veer), np.sin(veer)
        for k in range(paths.shape[1]):
            x, y, z = pull = plus(at(references[i], k), -1.0, at(paths[i], k))
            harder = 1 + held[i] * min(INSISTENCE, max(needs.lead / (norm(pull) + 1e-300) - 1, 0.0))
            turned = plus(at(paths[i], k), harder, (cosine * x + sine * y, cosine * y - sine * x, z))
            put(references[i], k, plus(turned, under_way * SPACING * needs.pitch, away))
