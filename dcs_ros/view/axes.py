"""One panel of a picture: its scales, ticks, titles and legend."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.view.canvas import Canvas
from dcs_ros.view.palette import GRID, OBSTACLE, Colour
from dcs_ros.view.sanity import sane

Box = tuple[int, int, int, int]  # px: left, top, width, height
LEFT, TOP, RIGHT, BOTTOM = 58, 26, 14, 40  # px round the plot, for the text
TICK_SPACING = (70, 45)  # px, about


@dataclass(frozen=True, eq=False)
class Axes:
    """Maps data between ``low`` and ``high`` onto ``canvas``, which clips what is drawn to the plot."""

    canvas: Canvas
    low: Vector
    high: Vector

    def pixels(self, points: Array) -> Array:
        share = (points - self.low) / (self.high - self.low)
        return np.asarray(share * [self.canvas.width, -self.canvas.height] + [0, self.canvas.height])

    def plot(self, x: Vector, y: Vector, colour: Colour) -> None:
        self.canvas.line(self.pixels(np.c_[x, y]), colour)

    def legend(self, entries: Sequence[tuple[str, Colour]]) -> None:
        """Draw the legend in a row along the top."""
        x = 10.0
        for label, colour in entries:
            self.canvas.line(np.array([[x, 13], [x + 16, 13]]), colour, 2)
            self.canvas.text((x + 21, 13), label, 12, "lm")
            x += 35 + self.canvas.text_width(label, 12)


@contextmanager
def panel(
    picture: Canvas, box: Box, shown: Matrix, title: str, labels: tuple[str, str], *, equal: bool = False
) -> Iterator[Axes]:
    """Axes that hold the points ``shown``. With ``equal``, a metre is as long on both."""
    left = box[0] + LEFT
    top = box[1] + TOP
    width = box[2] - LEFT - RIGHT
    height = box[3] - TOP - BOTTOM
    axes = Axes(Canvas(width, height), *_limits(shown, np.array([width, height]), equal))
    for axis, length in enumerate((width, height)):
        for value in ticks(axes.low[axis], axes.high[axis], length / TICK_SPACING[axis]):
            ends = np.array([axes.low, axes.high])
            ends[:, axis] = value
            axes.canvas.line(axes.pixels(ends), GRID, 1)
            at = axes.pixels(ends[0]) + (left, top) + ((0, 12), (-6, 0))[axis]
            picture.text(at, f"{value:.8g}".replace("-", "−"), 12, ("mm", "rm")[axis])
    yield axes
    picture.paste(axes.canvas, left, top)
    picture.line(rectangle(np.array([left, top]), np.array([left + width, top + height])), OBSTACLE, 1)
    picture.text((left + width / 2, top - 13), title)
    picture.text((left + width / 2, top + height + 29), labels[0], 12)
    picture.text((left - 6, top - 13), labels[1], 12, "rm")


def rectangle(low: Vector, high: Vector) -> Matrix:
    return np.array([low, [high[0], low[1]], high, [low[0], high[1]], low])


def round_step(rough: float) -> float:
    """Round ``rough`` to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.75 * rough)


def ticks(low: float, high: float, about: float) -> list[float]:
    step = round_step((high - low) / max(about, 3))
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def floor_lines(bounds: Matrix) -> Array:
    """The two ends of each line of a square grid, at the bottom of a box."""
    cell = round_step(np.ptp(bounds[:, :2], axis=0).max() / 12)
    xs, ys = (cell * np.arange(low // cell, high // cell + 2) for low, high in bounds[:, :2].T)
    lines = [[(x, ys[0]), (x, ys[-1])] for x in xs] + [[(xs[0], y), (xs[-1], y)] for y in ys]
    return np.insert(np.array(lines), 2, bounds[0, 2], axis=2)


def _limits(shown: Matrix, size: Array, equal: bool) -> tuple[Vector, Vector]:
    finite = shown.T.compress(sane(shown), axis=1)  # NumPy reduces along long rows ten times faster.
    low, high = (finite.min(axis=1), finite.max(axis=1)) if finite.size else np.zeros((2, 2))
    span = np.where(high - low > 1e-9 * np.maximum(np.abs(high), 1), high - low, 1.0)
    if not equal:
        return low, low + span * [1, 1.2]  # The room above is for the legend.
    span = 1.16 * (span / size).max() * size
    return (low + high - span) / 2, (low + high + span) / 2
