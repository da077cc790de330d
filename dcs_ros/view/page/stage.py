"""Draws shapes in a viser scene. All of one layer and kind are one object, so a large team costs few more."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import viser
from numpy.typing import NDArray

from dcs_ros.view.page.meshes import unit_mesh
from dcs_ros.view.scene import Shape

FINE_SHAPES = 200  # in one batch; more get coarser meshes
# viser does not sort translucent batches by depth, so one can hide another. A drone must show through a wall,
# and its ellipsoids through it. So it is drawn opaque but pale, and only its far side.
HOLLOW = "drones"
LINE_PIXELS = 150  # for each metre of a line's width. A line of its true width would vanish in a wide view.


def _ink(shape: Shape, pale: bool) -> NDArray[np.uint8]:
    """Return the colour in linear light, as viser takes it. A pale one is the translucent colour on white."""
    colour = 1 - (shape.opacity if pale else 1) * (1 - np.array(shape.colour))
    return np.asarray(255 * colour**2.2, np.uint8)


class Stage:
    """Keeps a viser scene's objects in step with the shapes that it is given."""

    def __init__(self, server: viser.ViserServer, layers: Sequence[str]) -> None:
        self._server = server
        self._scene = server.scene
        self.layers = {layer: self._scene.add_frame(f"/{layer}", show_axes=False) for layer in layers}
        self.objects: dict[str, Any] = {}

    def draw(self, shapes: Iterable[Shape]) -> None:
        batches: dict[str, list[Shape]] = defaultdict(list)
        for shape in (each for each in shapes if self.layers[each.layer].visible):
            texts = shape.kind == "text_view_facing"  # These alone cannot be batched.
            batches[f"/{shape.layer}/{shape.text if texts else shape.kind}"].append(shape)
        with self._server.atomic():
            for name in self.objects.keys() - batches.keys():
                self.objects.pop(name).remove()
            for name, batch in batches.items():
                kind = batch[0].kind
                if kind == "text_view_facing":
                    self._draw_text(name, batch[0])
                elif kind in ("line_strip", "line_list"):
                    self._draw_lines(name, batch)
                else:
                    self._draw_solids(name, batch)

    def _update(self, name: str, properties: dict[str, Any]) -> bool:
        """Set the properties of object ``name``, and return whether it exists. viser sends only changes."""
        if name in self.objects:
            for key, value in properties.items():
                setattr(self.objects[name], key, value)
        return name in self.objects

    def _draw_text(self, name: str, shape: Shape) -> None:
        if not self._update(name, {"position": shape.position}):
            self.objects[name] = self._scene.add_label(
                name, shape.text, position=shape.position, anchor="bottom-center", font_screen_scale=0.8
            )

    def _draw_lines(self, name: str, batch: Sequence[Shape]) -> None:
        segments = []
        colours = []
        for shape in batch:
            points = np.asarray(shape.points, np.float32)
            ends = (
                points.reshape(-1, 2, 3)
                if shape.kind == "line_list"
                else np.stack([points[:-1], points[1:]], 1)
            )
            segments.append(ends)
            colours.append(np.broadcast_to(_ink(shape, pale=True), ends.shape))
        lines: dict[str, Any] = {"points": np.concatenate(segments), "colors": np.concatenate(colours)}
        if not self._update(name, lines):
            width = max(LINE_PIXELS * batch[0].size[0], 1)
            self.objects[name] = self._scene.add_line_segments(
                name, **lines, thickness=width, thickness_units="screen"
            )

    def _draw_solids(self, name: str, batch: Sequence[Shape]) -> None:
        first = batch[0]
        hollow = batch[0].layer == HOLLOW
        instances: dict[str, Any] = {
            "batched_positions": np.array([shape.position for shape in batch], np.float32),
            "batched_wxyzs": np.array([shape.orientation for shape in batch], np.float32),
            "batched_scales": np.array([shape.size for shape in batch], np.float32),
            "batched_colors": np.array([_ink(shape, hollow) for shape in batch]),
        }
        if not self._update(name, instances):
            self.objects[name] = self._scene.add_batched_meshes_simple(
                name,
                *unit_mesh(first.kind, 20 if len(batch) <= FINE_SHAPES else 10),
                **instances,
                opacity=None if hollow or first.opacity == 1 else first.opacity,
                side="back" if hollow else "front",
                flat_shading=first.kind == "cube",
                lod="off",
                cast_shadow=False,
                receive_shadow=False,
            )
