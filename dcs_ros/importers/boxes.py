"""Covers the blocked cells of a grid with few boxes."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dcs_ros.arrays import Indices, Mask

Box = tuple[slice, slice]  # its rows and its columns


class Cover(NamedTuple):
    """``boxes`` hold every blocked cell, and no cell more than ``slack`` cells from one on either axis."""

    boxes: list[Box]
    slack: int


def cover(blocked: Mask, max_boxes: int, harmless_slack: int = 0) -> Cover:
    """Cover the blocked cells with at most ``max_boxes`` boxes.

    Slack lets one box take a ragged wall, at the cost of some free cells. The least that suffices is used, so
    a straight wall stays exact; but ``harmless_slack`` is used if it halves the number of boxes.
    """
    distance = ndimage.distance_transform_cdt(~blocked, metric="chessboard")
    slack = 0
    while (boxes := _greedy(blocked, distance <= slack, max_boxes)) is None:
        slack += 1 + slack // 4
    if slack < harmless_slack and (fewer := _greedy(blocked, distance <= harmless_slack, len(boxes) // 2)):
        return Cover(fewer, harmless_slack)
    return Cover(boxes, slack)


def exact_cover(blocked: Mask, max_boxes: int) -> list[Box] | None:
    """Cover the blocked cells and no others, or return None if that takes more than ``max_boxes``."""
    return _greedy(blocked, blocked, max_boxes)


def _greedy(blocked: Mask, allowed: Mask, max_boxes: int) -> list[Box] | None:
    uncovered = blocked.copy()
    boxes: list[Box] = []
    while uncovered.flat[first := int(uncovered.argmax())]:
        if len(boxes) == max_boxes:
            return None
        boxes.append(_best_box(uncovered, allowed, *divmod(first, blocked.shape[1])))
        uncovered[boxes[-1]] = False
    return boxes


def _best_box(uncovered: Mask, allowed: Mask, row: int, column: int) -> Box:
    """Find the allowed box with this cell in its top row that covers most, shrunk to what it covers."""
    height = _run(allowed[row:, column])
    left = column + 1 - _run(allowed[row, column::-1])
    right = column + _run(allowed[row, column:])
    window = np.s_[row : row + height, left:right]
    room = allowed[window]
    wanted = uncovered[window]
    at = column - left
    starts = at + 1 - np.minimum.accumulate(_runs(room[:, at::-1]))
    ends = at + np.minimum.accumulate(_runs(room[:, at:]))
    # A box is worth trying only where the next row would narrow it.
    lasts = [*np.flatnonzero(np.diff(ends - starts)).tolist(), height - 1]
    last = max(lasts, key=lambda last: np.count_nonzero(wanted[: last + 1, starts[last] : ends[last]]))
    taken = wanted[: last + 1, starts[last] : ends[last]]
    rows = np.flatnonzero(taken.any(axis=1))
    columns = np.flatnonzero(taken.any(axis=0)) + left + starts[last]
    return slice(row, row + int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def _runs(rows: Mask) -> Indices:
    """How many true cells each row begins with."""
    return np.where(rows.all(axis=-1), rows.shape[-1], rows.argmin(axis=-1))


def _run(cells: Mask) -> int:
    return int(_runs(cells))
