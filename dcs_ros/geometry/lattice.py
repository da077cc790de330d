"""The normals that a contract may have: those that two bytes can name, which lie within 0.6° of any other.

They are the whole points of the octahedron |x| + |y| + |z| = 127, whose lower half is folded out to fill a
square. Like every normal between two drones, each has length 1 before its height is scaled.
"""

import numpy as np

from dcs_ros.geometry.vectors import Triple
from dcs_ros.jit.decorators import inlined

_SIZE = 127


@inlined
def _folded(u: int, v: int) -> tuple[int, int]:
    return (_SIZE - abs(v)) * (1 if u >= 0 else -1), (_SIZE - abs(u)) * (1 if v >= 0 else -1)


@inlined
def lattice_point(normal: Triple, height_scale: float) -> tuple[int, int]:
    """The point of the square that names the normal nearest to this one."""
    x, y, z = normal
    factor = _SIZE / (abs(x) + abs(y) + abs(z) / height_scale + 1e-300)
    u, v = int(np.rint(factor * x)), int(np.rint(factor * y))
    return _folded(u, v) if z < 0.0 else (u, v)


@inlined
def lattice_normal(u: int, v: int, height_scale: float) -> Triple:
    z = _SIZE - abs(u) - abs(v)
    x, y = _folded(u, v) if z < 0 else (u, v)
    factor = 1 / np.sqrt(x * x + y * y + z * z)
    return factor * x, factor * y, factor * z * height_scale


@inlined
def snapped(normal: Triple, height_scale: float) -> Triple:
    """The nearest normal of the lattice."""
    u, v = lattice_point(normal, height_scale)
    return lattice_normal(u, v, height_scale)
