"""A map of ROS's map_server as a grid of free cells, aligned with the world's axes."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from PIL import Image
from pydantic import Field
from scipy import ndimage

from dcs_ros.arrays import Indices, Mask, Vector
from dcs_ros.importers.draft import Foreign, Point
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.fields import READ, Positive, Text

MAX_PIXELS = 64_000_000
MAX_SIDE = 2_000  # cells; a larger grid is coarsened
SAVED_UNKNOWN = 205  # the grey in which map_saver draws unknown cells

_Share = Annotated[float, Field(ge=0, le=1), READ]


class MapFile(Foreign):
    image: Text
    resolution: Positive
    origin: Point
    negate: bool = False
    occupied_thresh: _Share = 0.65
    free_thresh: _Share = 0.196
    mode: Literal["trinary", "scale", "raw"] = "trinary"


@dataclass(frozen=True, eq=False)
class Grid:
    """``free[i, j]`` is the cell that is i cells east and j cells north of ``corner``."""

    free: Mask
    corner: Vector
    resolution: float

    def cropped(self) -> "Grid":
        """Return the grid cut down to its free cells, of which there must be one."""
        i, j = (np.flatnonzero(self.free.any(axis=axis)) for axis in (1, 0))
        corner = self.corner + self.resolution * np.array([i[0], j[0]])
        return Grid(self.free[i[0] : i[-1] + 1, j[0] : j[-1] + 1], corner, self.resolution)

    def coarsened(self) -> "Grid":
        """Return the grid with at most ``MAX_SIDE`` cells a side. A cell is free only if all of it is."""
        factor = math.ceil(max(self.free.shape) / MAX_SIDE)
        padded = np.pad(self.free, [(0, -size % factor) for size in self.free.shape])
        blocks = padded.reshape(len(padded) // factor, factor, -1, factor)
        return Grid(blocks.min(axis=(1, 3)), self.corner, self.resolution * factor)

    def turned(self, yaw: float, pivot: Vector) -> "Grid":
        """Return the grid turned by ``yaw`` [rad] about ``pivot``, resampled so that nothing blocked is
        freed.
        """
        quarters = yaw / (math.pi / 2)
        square = abs(quarters - round(quarters)) < 1e-4
        angle = round(quarters) * math.pi / 2 if square else yaw
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]).round(15)
        offset = (self.corner - pivot) / self.resolution
        corners = (offset + np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.free.shape) @ turn.T
        low = corners.min(axis=0)
        free = ndimage.affine_transform(
            self.free if square else ndimage.binary_erosion(self.free, np.ones((3, 3))),
            turn.T,
            turn.T @ (low + 0.5) - offset - 0.5,
            tuple(np.ceil(np.ptp(corners, axis=0) - 1e-6).astype(int)),
            order=0,
            mode="grid-constant",
        )
        return Grid(free, pivot + low * self.resolution, self.resolution)


def read_cells(document: Document, file: MapFile) -> tuple[Mask, Mask, Mask]:
    """The free cells, the unknown ones, and those in map_saver's grey; indexed east, then north."""
    if file.free_thresh > file.occupied_thresh:
        raise document.error(("free_thresh",), "is above occupied_thresh. Swap them.")
    sums, top, opaque = _read_image(document, file)
    # Each shade is judged once, and the pixels look theirs up.
    shade = np.arange(top + 1) / top
    if file.mode == "raw":
        percent = np.round(255 * shade)
        occupancy = percent / 100
        unknown = percent > 100
    else:
        occupancy = shade if file.negate else 1 - shade
        between = (file.free_thresh <= occupancy) & (occupancy <= file.occupied_thresh)
        unknown = between & (file.mode == "trinary")
    free = (occupancy < file.free_thresh) & ~unknown
    grey = np.isclose(255 * shade, SAVED_UNKNOWN)
    return _upright(free[sums] & opaque), _upright(unknown[sums] | ~opaque), _upright(grey[sums])


def _upright(pixels: Mask) -> Mask:
    return pixels[::-1].T


def _read_image(document: Document, file: MapFile) -> tuple[Indices, int, Mask]:
    """Each pixel's sum of colours, the sum for white, and which pixels are opaque."""
    folder = Path(document.origin).parent
    written = Path(file.image.replace("\\", "/"))
    # A map often keeps the absolute path at which another machine saved it.
    path = next((each for each in (folder / written, folder / written.name) if _is_file(each)), None)
    if path is None:
        raise document.error(
            ("image",), f"{folder / written} does not exist. Put the image beside this file."
        )
    too_large = document.error(("image",), f"{path} has more than {MAX_PIXELS:,} pixels, the limit. Crop it.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(path, formats=("PPM", "PNG", "BMP", "JPEG", "TIFF")) as image:
                if image.width * image.height <= MAX_PIXELS:
                    return _pixels(image)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        pass
    except (OSError, ValueError, SyntaxError) as error:
        raise document.error(("image",), f"{path} is not a whole PGM or PNG image ({error}).") from None
    raise too_large


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _pixels(image: Image.Image) -> tuple[Indices, int, Mask]:
    everywhere = np.ones((image.height, image.width), bool)
    if image.mode.startswith("I"):
        return np.asarray(image).clip(0, 65535), 65535, everywhere
    if image.mode == "L" and "transparency" not in image.info:
        return np.asarray(image), 255, everywhere
    colours = np.asarray(image.convert("RGBA"))
    return colours[..., :3].sum(axis=-1, dtype=np.uint16), 3 * 255, colours[..., 3] == 255
