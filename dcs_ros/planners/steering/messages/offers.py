"""A contract's planes as bytes: eight for each step.

The leader writes its draft in this form, and reads it back before it tests its plan against it. The follower
reads the same bytes. So both keep exactly the same planes, and rounding costs room, never safety.

The body has a base point, the spacing of the offsets and the greatest spread. Each row then has its normal's
lattice point, its two offsets from the base point, and its two spreads. Any bytes make valid planes.
"""

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.geometry.lattice import lattice_normal, lattice_point
from dcs_ros.geometry.planes import OFFSET, SPREAD, normal_in, plane_in, put_normal
from dcs_ros.geometry.vectors import dot, scaled
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.steering.messages.coding import (
    Bytes,
    integer_at,
    length_at,
    nearest,
    put_integer,
    put_length,
    triple_at,
)
from dcs_ros.planners.steering.state import Parameters

_ROWS = 14  # bytes before the first row
_ROW = 8


@inlined
def offer_size(rows: int) -> int:
    return _ROWS + _ROW * rows


@routine
def put_offer(body: Bytes, planes: Matrix, near: Vector, params: Parameters) -> None:
    """Write ``planes``, whose normals are on the lattice, and which lie ``near`` a position."""
    for axis in range(3):
        put_integer(body, 4 * axis, 4, nearest(near[axis] / params.scale, 2**31 - 1))
    base = triple_at(body, 0, 4, params.scale)
    furthest = widest = 0.0
    for k in range(len(planes)):
        for end in range(2):
            normal, offset, spread = plane_in(planes, k, end)
            furthest = max(furthest, abs(offset - dot(normal, base)))
            widest = max(widest, spread)
    put_length(body, 12, furthest / 32767, params.scale)
    place = put_length(body, 13, widest, params.scale)
    per_offset = 1 / length_at(body, 12, params.scale)
    per_spread = 256 / length_at(body, 13, params.scale)
    for k in range(len(planes)):
        normal = normal_in(planes, k)
        for coordinate in lattice_point(normal, params.height_scale):
            place = put_integer(body, place, 1, coordinate)
        for end in range(2):
            place = put_integer(
                body, place, 2, nearest((planes[k, OFFSET + end] - dot(normal, base)) * per_offset, 32767)
            )
            place = put_integer(
                body, place, 1, max(nearest(planes[k, SPREAD + end] * per_spread, 256), 1) - 129
            )


@routine
def read_offer(packet: Bytes, place: int, planes: Matrix, side: float, params: Parameters) -> None:
    """Fill in ``planes`` from the body at ``place``. ``side`` is 1 for the leader, and −1 for the
    follower."""
    base = triple_at(packet, place, 4, params.scale)
    offset_unit = length_at(packet, place + 12, params.scale)
    spread_unit = length_at(packet, place + 13, params.scale) / 256
    for k in range(len(planes)):
        row = place + offer_size(k)
        normal = lattice_normal(
            integer_at(packet, row, 1), integer_at(packet, row + 1, 1), params.height_scale
        )
        put_normal(planes, k, scaled(side, normal))
        for end in range(2):
            planes[k, OFFSET + end] = side * (
                dot(normal, base) + offset_unit * integer_at(packet, row + 2 + 3 * end, 2)
            )
            planes[k, SPREAD + end] = spread_unit * (integer_at(packet, row + 4 + 3 * end, 1) + 129)
