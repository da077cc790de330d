"""A recording as an animated GIF, for a README or a slide."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from dcs_ros.arrays import Array, Matrix
from dcs_ros.view.axes import floor_lines
from dcs_ros.view.canvas import Canvas
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY
from dcs_ros.view.page.meshes import unit_mesh
from dcs_ros.view.palette import GRID, INK, OBSTACLE
from dcs_ros.view.recording import Recording
from dcs_ros.view.scene import Shape, Track, draw_scene

WIDTH, HEIGHT = 800, 400
FRAME_MS = 50
PAUSE_MS = 1000
MAX_FRAMES = 240  # A longer flight is sped up.
COLOURS = 255  # and one for what is unchanged
IN_FRONT = ("drones", "obstacles")  # of the lines and the ellipsoids
AZIMUTH, ELEVATION = -0.35, 0.5  # rad


@dataclass(frozen=True, eq=False)
class _Camera:
    """A parallel projection."""

    axes: Matrix  # rows: right and down, in pixels for each metre; and towards the viewer
    middle: Array

    @classmethod
    def fitting(cls, points: Matrix, elevation: float) -> "_Camera":
        axes = Rotation.from_euler("zx", [-AZIMUTH, elevation - np.pi / 2]).as_matrix() * [[1], [-1], [1]]
        low, high = (points @ axes.T).min(axis=0), (points @ axes.T).max(axis=0)
        scale = 0.92 * (np.array([WIDTH, HEIGHT]) / (high - low)[:2]).min()
        return cls(axes * [[scale], [scale], [1]], np.linalg.solve(axes, (low + high) / 2))

    def pixels(self, points: Array) -> Array:
        return np.asarray((points - self.middle) @ self.axes[:2].T + [WIDTH / 2, HEIGHT / 2])

    def outline(self, shape: Shape) -> Matrix:
        stretch = Rotation.from_quat(np.roll(shape.orientation, -1)).as_matrix() * shape.size
        if shape.kind != "sphere":
            corners = self.pixels(shape.position + unit_mesh(shape.kind, 32)[0] @ stretch.T)
            return np.asarray(corners[ConvexHull(corners, qhull_options="QJ").vertices])
        directions, diameters, _ = np.linalg.svd(self.axes[:2] @ stretch)
        angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        return np.asarray(
            self.pixels(shape.position)
            + np.c_[np.cos(angles), np.sin(angles)] @ (directions * diameters / 2).T
        )


def save_animation(recording: Recording, path: Path) -> None:
    frames = list(_frames(recording))
    # With one palette for all, what stands still is stored once.
    samples = np.vstack([np.asarray(frame) for frame in frames[:: max(len(frames) // 5, 1)]])
    palette = Image.fromarray(samples).quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(
        path, "GIF", save_all=True, append_images=rest, duration=[FRAME_MS] * len(rest) + [PAUSE_MS], loop=0
    )


def _frames(recording: Recording) -> Iterator[Image.Image]:
    scenario = recording.scenario
    flown = recording.trajectory.positions
    steps = max(recording.sane_steps, 1)
    room = scenario.radii.max() / scenario.scale
    shown = np.vstack([flown[:steps].reshape(-1, 3), scenario.goals])
    camera = _Camera.fitting(
        np.vstack([shown - room, shown + room]), ELEVATION if scenario.dimension == 3 else 0.9
    )
    duration = (steps - 1) * scenario.dt
    for step in np.linspace(0, steps - 1, min(math.ceil(1e3 * duration / FRAME_MS) + 1, MAX_FRAMES)).tolist():
        canvas = Canvas(WIDTH, HEIGHT)
        time = step * scenario.dt
        for line in camera.pixels(floor_lines(recording.bounds)):
            canvas.line(line, GRID, 1)
        shapes = draw_scene(scenario, _tracks_between(recording, step), time, DEFAULT_PROBABILITY)
        for shape in sorted(
            shapes, key=lambda each: (each.layer in IN_FRONT, camera.axes[2] @ each.position)
        ):
            _draw(canvas, camera, shape)
        canvas.text((12, HEIGHT - 14), f"{time:.1f} s", 14, "lm")
        if recording.planned_steps:
            caption = f"Each drone's plan, with {100 * DEFAULT_PROBABILITY:g}% confidence ellipsoids"
            canvas.text((WIDTH - 12, HEIGHT - 14), caption, 13, "rm", OBSTACLE)
        yield canvas.image()


def _tracks_between(recording: Recording, step: float) -> list[Track]:
    tracks = []
    share = step % 1
    for before, after in zip(
        recording.tracks(math.floor(step)), recording.tracks(math.ceil(step)), strict=True
    ):
        tube = before.tube
        if tube and after.tube:
            tube = tube._replace(
                mean=tube.mean + share * (after.tube.mean - tube.mean),
                covariance=tube.covariance + share * (after.tube.covariance - tube.covariance),
            )
        tracks.append(
            replace(before, position=before.position + share * (after.position - before.position), tube=tube)
        )
    return tracks


def _draw(canvas: Canvas, camera: _Camera, shape: Shape) -> None:
    if shape.layer == "goals":
        canvas.star(camera.pixels(shape.position), 7, shape.colour)
    elif shape.layer == "drones":
        canvas.polygon(camera.outline(shape), shape.colour, 0.22, edge=0.5)
        _draw_quadrotor(canvas, camera, shape)
    elif shape.kind == "line_strip":
        canvas.line(camera.pixels(np.array(shape.points)), shape.colour, 1.5, 0.7 * shape.opacity)
    elif shape.kind in ("sphere", "cube", "cylinder"):
        canvas.polygon(camera.outline(shape), shape.colour, shape.opacity / 3, edge=0.5)


def _draw_quadrotor(canvas: Canvas, camera: _Camera, body: Shape) -> None:
    """Draw a quadrotor's symbol inside the drone's safety radius. It is level, as the log has no attitude."""
    width = body.size[0]
    hubs = body.position + 0.19 * width * np.array([[1, 1, 0], [-1, -1, 0], [1, -1, 0], [-1, 1, 0]])
    for arm in camera.pixels(hubs).reshape(2, 2, 2):
        canvas.line(arm, INK, 2)
    for hub in hubs:
        rotor = replace(body, position=hub, size=width * np.array([0.3, 0.3, 0.02]))
        canvas.polygon(camera.outline(rotor), body.colour, 0.85, edge=1)
