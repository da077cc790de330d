"""Smooth lines, shapes and text on a Pillow image.

Every run draws a picture, and importing Matplotlib alone takes longer than a small flight does.
"""

import itertools
import math
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.view.palette import INK, WHITE, Colour, to_bytes

Point = tuple[float, float] | Vector
OVERSAMPLING = 2  # Pillow draws hard edges, so the image is drawn larger and then averaged down.
_FAR = 1e5  # px; Pillow's coordinates are C integers
_TURNS = np.arange(10) * np.pi / 5
_STAR = np.tile([[1], [0.4]], (5, 1)) * np.c_[np.sin(_TURNS), -np.cos(_TURNS)]


class Canvas:
    """An image to draw on, with coordinates in pixels from the top left."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self._image = Image.new("RGB", (OVERSAMPLING * width, OVERSAMPLING * height), to_bytes(WHITE))
        self._draw = ImageDraw.Draw(self._image, "RGBA")

    def line(self, points: Matrix, colour: Colour, width: float = 1.5, opacity: float = 1.0) -> None:
        self._draw.line(_fine(points), _ink(colour, opacity), max(round(OVERSAMPLING * width), 1))

    def dashes(self, points: Matrix, colour: Colour, width: float = 1.5, length: float = 5.0) -> None:
        ends = np.clip(points, -self.width, 2 * self.width)
        for start, end in itertools.pairwise(ends):
            stops = np.linspace(start, end, 2 * math.ceil(math.dist(start, end) / length / 2) + 2)
            for dash in stops.reshape(-1, 2, 2):
                self.line(dash, colour, width)

    def polygon(self, points: Matrix, colour: Colour, opacity: float = 1.0, edge: float = 0.0) -> None:
        """Fill a polygon. ``edge`` is the opacity of its outline."""
        self._draw.polygon(_fine(points), _ink(colour, opacity), _ink(colour, edge) if edge else None)

    def ring(self, center: Point, radius: float, colour: Colour) -> None:
        corners = _fine(np.add(center, [[-radius], [radius]]))
        self._draw.ellipse(corners, to_bytes(WHITE), to_bytes(colour), math.ceil(OVERSAMPLING * radius / 4))

    def star(self, center: Point, radius: float, colour: Colour) -> None:
        self.polygon(center + radius * _STAR, colour)

    def text(
        self,
        at: Point,
        text: str,
        size: int = 13,
        anchor: str = "mm",
        colour: Colour = INK,
        bold: bool = False,
    ) -> None:
        """Draw text. ``anchor`` is Pillow's: left, middle or right, and then top, middle or bottom."""
        x, y = _fine(np.array(at))
        self._draw.text((x, y), " ".join(text.split()), to_bytes(colour), _font(size, bold), anchor)

    def text_width(self, text: str, size: int = 13) -> float:
        return _font(size, False).getlength(text) / OVERSAMPLING

    def paste(self, other: "Canvas", left: int, top: int) -> None:
        self._image.paste(other._image, (OVERSAMPLING * left, OVERSAMPLING * top))

    def image(self) -> Image.Image:
        return self._image.reduce(OVERSAMPLING)


def _fine(points: Array) -> list[float]:
    return list(np.fmin(np.fmax(OVERSAMPLING * points, -_FAR), _FAR).ravel().tolist())


@lru_cache(maxsize=16)  # One drone's shapes come in a row.
def _ink(colour: Colour, opacity: float) -> tuple[int, ...]:
    return (*to_bytes(colour), round(255 * opacity))


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Load DejaVu, which covers most scripts, from Matplotlib or else from the system."""
    name = f"DejaVuSans{'-Bold' * bold}.ttf"
    matplotlib = find_spec("matplotlib")
    folder = Path(matplotlib.origin).parent if matplotlib and matplotlib.origin else Path()
    try:
        file = folder / "mpl-data" / "fonts" / "ttf" / name
        return ImageFont.truetype(file, OVERSAMPLING * size, layout_engine=ImageFont.Layout.BASIC)
    except OSError:
        return ImageFont.load_default(OVERSAMPLING * size)
