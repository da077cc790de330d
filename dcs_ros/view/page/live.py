"""The page for a flight under way, on which the user moves the goals."""

from collections.abc import Iterator, Sequence
from queue import SimpleQueue
from time import monotonic
from typing import Any

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal
from dcs_ros.view.page.base import Page, some
from dcs_ros.view.palette import UNCERTIFIED
from dcs_ros.view.scene import Shape, bounds_of

MAX_HANDLES = 12  # In a larger team, only the chosen drone's goal has one.
HANDLE_PIXELS = 65
GOAL_TIMEOUT = 2.0  # s for a drone to take up a new goal, after which its handle goes back


class LivePage(Page):
    """Shows a live flight, with a handle on each goal. A handle follows its goal unless the user holds it."""

    def __init__(self, scenario: Scenario, port: int) -> None:
        super().__init__(scenario, bounds_of(scenario, scenario.starts), port)
        self._goals = scenario.goals.copy()
        self._chosen = 0
        self._asked: SimpleQueue[tuple[int, Vector]] = SimpleQueue()
        self._held_until = np.zeros(len(scenario.drones))
        self._clickable: Any = None
        gui = self._server.gui
        self._each = len(scenario.drones) <= MAX_HANDLES
        self._handles = [self._add_handle(slot) for slot in range(len(scenario.drones) if self._each else 1)]
        with gui.add_folder("Move a goal"):
            self._name: Any = gui.add_dropdown("Drone", list(scenario.indices))
            self._name.on_update(lambda _: self._choose(scenario.indices[self._name.value]))
            self._typed: Any = gui.add_vector3("Goal, m", self._goals[0], step=0.01)
            gui.add_button("Send").on_click(self._on_send)
        self.show([], None)

    def show(self, shapes: Sequence[Shape], time: float | None) -> None:
        """Draw the scene at the mission's ``time`` [s], which is None before it has begun."""
        self.stage.draw(shapes)
        for index, goal in enumerate(shape.position for shape in shapes if shape.layer == "goals"):
            self._goals[index] = goal
        self._place_handles()
        if (cubes := self.stage.objects.get("/goals/cube")) not in (None, self._clickable):
            self._clickable = cubes
            cubes.on_click(self._on_click)
        bodies = [shape for shape in shapes if shape.layer == "drones"]
        red = [
            f"{drone.name} is uncertified."
            for drone, body in zip(self._scenario.drones, bodies, strict=False)
            if np.allclose(body.colour, UNCERTIFIED, atol=1e-3)
        ]
        hint = "Drag a goal by its arrows." if self._each else "Click a goal, then drag it by its arrows."
        clock = "Waiting for the drones" if time is None else f"{time:.1f} s of {self._scenario.duration:g} s"
        self._say(clock, [hint, *some(red)])

    def take_goals(self) -> Iterator[tuple[int, Vector]]:
        """Each drone's index and new goal, as asked for since the last call."""
        while not self._asked.empty():
            yield self._asked.get()

    def _add_handle(self, slot: int) -> Any:
        handle = self._server.scene.add_transform_controls(
            f"/handles/{slot}",
            scale=HANDLE_PIXELS,
            fixed=True,
            active_axes=(True, True, self._scenario.dimension == 3),
            disable_rotations=True,
            depth_test=False,
            position=self._goals[slot],
        )

        @handle.on_update
        async def _(event: Any) -> None:  # Unlike threads, coroutines keep the phases of a drag in order.
            index = slot if self._each else self._chosen
            self._held_until[index] = monotonic() + 30 * GOAL_TIMEOUT
            if event.phase == "end":
                self._ask(index, np.array(handle.position), event.client)

        return handle

    def _place_handles(self) -> None:
        for slot, handle in enumerate(self._handles):
            index = slot if self._each else self._chosen
            if monotonic() > self._held_until[index]:
                handle.position = self._goals[index]

    def _choose(self, index: int) -> None:
        self._chosen = index
        self._held_until[index] = 0
        self._typed.value = tuple(self._goals[index].round(2))

    def _on_click(self, event: Any) -> None:
        self._name.value = self._scenario.drones[event.instance_index].name

    def _on_send(self, event: Any) -> None:
        self._ask(self._chosen, np.array(self._typed.value, float), event.client)

    def _ask(self, index: int, goal: Vector, client: Any) -> None:
        goal[self._scenario.dimension :] = 0
        try:
            check_goal(self._scenario, self._scenario.drones[index], goal)
        except InputError as error:
            self._held_until[index] = 0
            client.add_notification("Goal refused", str(error), color="red", auto_close_seconds=8)
        else:
            self._held_until[index] = monotonic() + GOAL_TIMEOUT
            self._asked.put((index, goal))
            if index == self._chosen:
                self._typed.value = tuple(goal.round(2))
