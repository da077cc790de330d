"""What the live page and the replay share: the server, the floor, the camera and the switches."""

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from html import escape
from typing import Any

import numpy as np
import viser

from dcs_ros.arrays import Matrix
from dcs_ros.scenario import Scenario
from dcs_ros.view.axes import floor_lines
from dcs_ros.view.page.guard import guarding
from dcs_ros.view.page.stage import Stage
from dcs_ros.view.scene import layers_of

HOST = "127.0.0.1"
MAX_NAMES = 32  # A larger team starts without them.
MAX_CAUSES = 5
FIELD_OF_VIEW = 0.7  # rad


class _LocalServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """viser would open a tunnel to its public relay, for any client that asked."""


class Page:
    """The base of both pages. It serves on ``port``, or on the next free one if that is taken."""

    def __init__(self, scenario: Scenario, bounds: Matrix, port: int) -> None:
        with guarding(), redirect_stdout(io.StringIO()):  # viser's banner
            self._server = server = _LocalServer(HOST, port, label=scenario.name[:40], verbose=False)
        self._scenario = scenario
        server.gui.configure_theme(control_layout="fixed", show_logo=False, show_share_button=False)
        self.stage = Stage(server, layers_of(scenario))
        self._status = server.gui.add_html("")
        self._set_the_scene(bounds)
        with server.gui.add_folder("Layers", order=1e6):
            for layer in self.stage.layers:
                self._add_switch(layer, on=layer != "names" or len(scenario.drones) <= MAX_NAMES)

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self._server.get_port()}"

    @property
    def watched(self) -> bool:
        return bool(self._server.get_clients())

    def close(self) -> None:
        with redirect_stdout(io.StringIO()):
            self._server.stop()

    def _say(self, headline: str, lines: Sequence[str]) -> None:
        paragraphs = "".join(f"<div>{escape(line)}</div>" for line in lines)
        style = "padding: 0 12px 10px; font-size: 13px; overflow-wrap: anywhere"
        self._status.content = f'<div style="{style}"><b>{escape(headline)}</b>{paragraphs}</div>'

    def _add_switch(self, layer: str, on: bool) -> None:
        frame = self.stage.layers[layer]
        switch = self._server.gui.add_checkbox(layer.capitalize(), on)
        frame.visible = on

        @switch.on_update
        def _(_: Any) -> None:
            frame.visible = switch.value

    def _set_the_scene(self, bounds: Matrix) -> None:
        scene = self._server.scene
        camera = self._server.initial_camera
        middle = bounds.mean(axis=0)
        size = bounds[1] - bounds[0]
        scene.configure_environment_map(None)
        scene.configure_default_lights(cast_shadow=False)
        scene.add_light_hemisphere("/sky", ground_color=(215, 215, 215), intensity=2.2, position=(0, 0, 1))
        scene.add_line_segments(
            "/floor", floor_lines(bounds), (228, 231, 238), thickness=1, thickness_units="screen"
        )
        distance = float(0.44 * np.linalg.norm(size) / np.tan(FIELD_OF_VIEW / 2))
        camera.fov = FIELD_OF_VIEW
        camera.near = distance / 50
        camera.far = 50 * distance
        camera.position = middle + distance * np.array([0.3, -0.72, 0.62])
        camera.look_at = middle


def some(lines: Sequence[str]) -> list[str]:
    """The first few, and a count of the rest."""
    more = len(lines) - MAX_CAUSES
    return [*lines[:MAX_CAUSES], *([f"and {more} more"] if more > 0 else [])]
