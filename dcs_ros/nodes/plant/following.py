"""Turns the goals of the ``follow`` action into trips, and keeps those that follow a pose up to date."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.missions.dispatcher import REACTION_STEPS, Dispatcher
from dcs_ros.missions.trip import Trip
from dcs_ros.models.reference import Reference, check_timed, formation_references
from dcs_ros.nodes.plant.followed_pose import FollowedPose
from dcs_ros.nodes.plant.headings import Headings
from dcs_ros.ros.convert import to_rows
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.references import check_size
from dcs_ros.ros.topics import Timeline
from dcs_ros.ros.transforms import Placement, wait_for_frame
from dcs_ros.scenario import Scenario

Offsets = Mapping[int, Vector]  # by drone


class Following:
    """``next_step`` waits until the dispatcher has seen the flight's next step, or raises InputError."""

    def __init__(
        self,
        node: BaseNode,
        scenario: Scenario,
        dispatcher: Dispatcher,
        headings: Headings,
        next_step: Callable[[], Awaitable[Timeline]],
    ) -> None:
        self._node = node
        self._scenario = scenario
        self._dispatcher = dispatcher
        self._headings = headings
        self._next_step = next_step
        self._poses: dict[Trip, tuple[FollowedPose, Offsets]] = {}

    async def begin(self, request: Any) -> Trip:
        """Begin the trip, or raise InputError."""
        frame = wait_for_frame(self._node, request.frame_id)
        return await (self._after_pose if request.pose_topic else self._along_path)(request, frame)

    def update(self) -> None:
        """Give new references to the drones that follow a pose."""
        for trip, (pose, offsets) in self._poses.items():
            try:
                if trip.status is None and (path := pose.path(self._now)):
                    self._dispatcher.redirect(trip, _references(*path, offsets))
            except InputError as error:
                self._dispatcher.cancel(trip, str(error))

    def forget(self, trip: Trip) -> None:
        if followed := self._poses.pop(trip, None):
            followed[0].close()

    @property
    def _now(self) -> float:
        """The time [s] since the flight began. A step is seen as the next one begins."""
        return (self._dispatcher.team.step + 1) * self._scenario.dt

    async def _along_path(self, request: Any, frame: Placement) -> Trip:
        times = np.array(request.times)
        positions = to_rows(request.positions)
        yaws = np.array(request.yaws) if request.yaws else np.zeros(len(times))
        if len(yaws) != len(times):
            raise InputError(f"there are {len(yaws)} yaws for {len(times)} times. Give one for each.")
        check_timed(times, np.c_[positions, yaws] if len(positions) == len(times) else positions)
        await self._next_step()
        begins = (self._dispatcher.team.step + REACTION_STEPS) * self._scenario.dt
        path = Reference(begins + times, frame.of(positions))
        return self._set_off(request, frame, path, yaws + frame.yaw_of(0.0))[0]

    async def _after_pose(self, request: Any, frame: Placement) -> Trip:
        if request.times or request.positions or request.yaws:
            raise InputError("both a path and a pose_topic are given. Keep one of them.")
        pose = FollowedPose(self._node, self._scenario, request.pose_topic, await self._next_step())
        try:
            while not (path := pose.path(self._now)):
                await self._next_step()
            trip, offsets = self._set_off(request, frame, *path)
        except InputError:
            pose.close()
            raise
        self._poses[trip] = pose, offsets
        return trip

    def _set_off(self, request: Any, frame: Placement, path: Reference, yaws: Vector) -> tuple[Trip, Offsets]:
        places = to_rows(request.places)
        offsets = self._dispatcher.assign_offsets(path.positions[0], yaws[0], places, request.drones)
        references = _references(path, yaws, offsets)
        check_size(max(len(each.times) for each in references.values()))
        self._headings.check(offsets, request.heading)
        trip = self._dispatcher.follow(references, request.patience, endless=bool(request.pose_topic))
        self._headings.turn(offsets, request.heading, frame)
        return trip, offsets


def _references(path: Reference, yaws: Vector, offsets: Offsets) -> dict[int, Reference]:
    return dict(zip(offsets, formation_references(path, yaws, np.array([*offsets.values()])), strict=True))
