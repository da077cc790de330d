"""Reads the points of a sensor_msgs/PointCloud2, whatever its layout."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from dcs_ros.arrays import Matrix

MOST_POINTS = 400_000  # which is room for a depth image of 640 × 480
FURTHEST = 1e7  # m, beyond which a point counts as no return
_FLOATS = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}


def points_of(cloud: PointCloud2) -> tuple[Matrix, int]:
    """Return the points that hit something, and how many others are NaN.

    As in REP 117, an infinite point is a beam with no return, and NaN is a failed measurement. Raises
    ValueError, with a description of the cloud, if it cannot be read or has too many points.
    """
    count = cloud.height * cloud.width
    if count > MOST_POINTS:
        raise ValueError(f"{count:,} points. Thin it to {MOST_POINTS:,} or fewer")
    if not count:
        return np.zeros((0, 3)), 0
    row = cloud.width * cloud.point_step
    row_step = cloud.row_step if cloud.height > 1 else row  # Many drivers leave it out for a single row.
    if row_step < row or len(cloud.data) < (cloud.height - 1) * row_step + row:
        raise ValueError(
            f"{len(cloud.data):,} bytes in rows of {row_step:,}, too few for {cloud.height} × {cloud.width} "
            f"points of {cloud.point_step}"
        )
    columns = np.empty((3, count))
    shape = cloud.height, cloud.width
    with np.errstate(invalid="ignore"):
        for column, name in zip(columns, "xyz", strict=True):
            kind, offset = _field(cloud, name)
            column.reshape(shape)[:] = np.ndarray(
                shape, kind, cloud.data, offset, (row_step, cloud.point_step)
            )
        beyond = (np.abs(columns) > FURTHEST).any(axis=0)
    failed = np.isnan(columns).any(axis=0) & ~beyond
    return columns.compress(~(beyond | failed), axis=1).T, int(failed.sum())


def _field(cloud: PointCloud2, name: str) -> tuple[np.dtype[np.generic], int]:
    field = next((field for field in cloud.fields if field.name == name), None)
    if field is None or field.datatype not in _FLOATS:
        raise ValueError(f"no field {name} of FLOAT32 or FLOAT64")
    kind = np.dtype("<>"[cloud.is_bigendian] + _FLOATS[field.datatype])
    if field.offset + kind.itemsize > cloud.point_step:
        raise ValueError(f"the field {name} at byte {field.offset}, in points of only {cloud.point_step}")
    return kind, field.offset
