"""The page for a recording: pause, a time slider and a speed."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dcs_ros.view.page.base import Page, some
from dcs_ros.view.recording import Recording

SPEEDS = {"0.25×": 0.25, "0.5×": 0.5, "1×": 1.0, "2×": 2.0, "4×": 4.0}
TICK = 0.02  # s
PAUSE_AT_END = 1.0  # s, before it starts again


class ReplayPage(Page):
    """Plays a recording. viser's callbacks run on its own threads and only set the clock; ``serve`` draws."""

    def __init__(self, recording: Recording, probability: float, port: int) -> None:
        super().__init__(recording.scenario, recording.bounds, port)
        self._recording = recording
        self._probability = probability
        self._time = 0.0
        self._playing = True
        self._shown: tuple[int, list[bool]] | None = None
        gui = self._server.gui
        dt = recording.scenario.dt
        self._button = gui.add_button("Pause")
        self._button.on_click(lambda _: self._play(not self._playing))
        self._slider: Any = gui.add_slider(
            "Time, s", 0.0, round(max(recording.steps - 1, 1) * dt, 6), dt, 0.0
        )
        self._slider.on_update(self._on_slider)
        self._speed = gui.add_dropdown("Speed", list(SPEEDS), initial_value="1×")
        self._show()

    def serve(self, stopping: Callable[[], bool]) -> None:
        period = self._slider.max + PAUSE_AT_END
        last = time.monotonic()
        while not stopping():
            time.sleep(TICK)
            elapsed = time.monotonic() - last
            last += elapsed
            if self._playing and self.watched:
                self._time = (self._time + SPEEDS[self._speed.value] * elapsed) % period
            self._show()

    def _play(self, playing: bool) -> None:
        self._playing = playing
        self._button.label = "Pause" if playing else "Play"

    async def _on_slider(self, event: Any) -> None:
        if event.client is not None:  # Otherwise it is playback that moved it.
            self._play(False)
            self._time = self._slider.value

    def _show(self) -> None:
        recording = self._recording
        dt = self._scenario.dt
        step = min(max(round(self._time / dt), 0), recording.steps - 1)
        if self._shown == (wanted := (step, [layer.visible for layer in self.stage.layers.values()])):
            return
        self._shown = wanted
        trajectory = recording.trajectory
        self.stage.draw(recording.scene(step, self._probability))
        if self._playing:
            self._slider.value = round(step * dt, 6)
        drones = self._scenario.drones
        states = trajectory.states[step]
        details = trajectory.details[step]
        causes = [
            ": ".join(filter(None, (drones[i].name, states[i], details[i])))
            for i in np.flatnonzero(~trajectory.certified[step]).tolist()
        ]
        lines = [f"At {trajectory.times[step]:g} s, {len(causes) or 'none'} uncertified.", *some(causes)]
        if step >= recording.planned_steps:
            lines.append("No plans were logged for this step, so it has no ellipsoids or links.")
        self._say(recording.outcome.capitalize(), lines)
