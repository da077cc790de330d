"""Gives the drones their goals, and keeps track of the trips that are under way."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.missions.trip import PATIENCE, Snapshot, Trip
from dcs_ros.models.obstacles import in_space
from dcs_ros.models.reference import Reference, offsets_from
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal
from dcs_ros.scenario.destinations import nearest_pairs

ECHO_STEPS = 5  # after which a drone's status must show the goal that it was sent, or it is sent again
REACTION_STEPS = 2  # that a drone flies on before a new goal changes its plan
Order = Vector | Reference


class Dispatcher:
    """Begins, pre-empts, cancels and ends trips. A drone is on one trip at most.

    ``send`` gives a drone an order, which may be lost. Call ``watch`` at each step while it is ``busy``.
    """

    def __init__(self, scenario: Scenario, send: Callable[[int, Order], None]) -> None:
        self._scenario = scenario
        self._send = send
        self._trips: dict[int, Trip] = {}  # by drone
        self._unconfirmed: dict[int, tuple[Order, int]] = {}  # an order, and the step at which it was sent
        count = len(scenario.drones)
        self.team = Snapshot(0, scenario.starts, scenario.goals, (), [None] * count)

    @property
    def busy(self) -> bool:
        return bool(self._trips or self._unconfirmed)

    def assign(self, places: Matrix, names: Sequence[str]) -> dict[int, Vector]:
        """Share out the places among the named drones, or all, for the least sum of squared distances."""
        members = self._members(names)
        if len(places) != len(members):
            raise InputError(f"there are {len(places)} places for {len(members)} drones. Give one for each.")
        if not (np.abs(places) < 1e6).all():
            raise InputError("a place is not a usable position.")
        return {members[j]: places[i] for i, j in nearest_pairs(places, self.team.positions[members])}

    def assign_offsets(
        self, centre: Vector, yaw: float, offsets: Matrix, names: Sequence[str]
    ) -> dict[int, Vector]:
        """The same for ``offsets`` from a pose. With none, each drone keeps the one that it has now."""
        if len(offsets):
            places = self.assign(centre + offsets_from(np.zeros(3), -yaw, offsets), names)
        else:
            places = {index: self.team.positions[index] for index in self._members(names)}
        return {index: offsets_from(centre, yaw, place) for index, place in places.items()}

    def fly(self, targets: Mapping[int, Vector], patience: float = 0.0, least_time: float = 0.0) -> Trip:
        """Begin a trip of at least ``least_time`` [s]. If it raises InputError, nothing has changed."""
        targets = {index: in_space(place[: self._scenario.dimension]) for index, place in targets.items()}
        self._check_goals(targets)
        trip = self._begin(targets, patience, least_time)
        for index, target in targets.items():
            self._order(index, target)
        return trip

    def follow(
        self, references: Mapping[int, Reference], patience: float = 0.0, *, endless: bool = False
    ) -> Trip:
        """Begin a trip along references. Those of an ``endless`` one are to be replaced, by ``redirect``."""
        ends = {index: self._planar(each).positions[-1] for index, each in references.items()}
        if not endless:
            self._check_goals(ends)
        trip = self._begin(ends, patience, 0.0)
        trip.endless = endless
        self.redirect(trip, references)
        return trip

    def redirect(self, trip: Trip, references: Mapping[int, Reference]) -> None:
        """Give the drones of a trip that is under way new references."""
        trip.references = {index: self._planar(each) for index, each in references.items()}
        trip.targets = {index: each.positions[-1] for index, each in trip.references.items()}
        for index, reference in trip.references.items():
            self._order(index, reference)

    def cancel(self, trip: Trip, reason: str = "it was asked to stop.") -> None:
        if trip.status is None:
            trip.end("cancelled", reason)
            self._release(trip, stop=True)

    def watch(self, team: Snapshot) -> None:
        self.team = team
        for index, (order, sent) in list(self._unconfirmed.items()):
            if team.step >= sent + ECHO_STEPS:
                del self._unconfirmed[index]
                goal = order.positions[-1] if isinstance(order, Reference) else order
                if not np.array_equal(team.goals[index], goal):
                    self._order(index, order)
        for index, trip in list(self._trips.items()):
            if index not in self._unconfirmed and not np.array_equal(team.goals[index], trip.targets[index]):
                self._pre_empt(index)
        for trip in set(self._trips.values()):
            trip.watch(team)
            if trip.status:
                self._release(trip, stop=trip.status == "blocked")

    def _members(self, names: Sequence[str]) -> list[int]:
        indices = self._scenario.indices
        for name in names:
            if name not in indices or names.count(name) > 1:
                raise InputError(f'"{name}" must be one of {", ".join(indices)}, and be named only once.')
        return [indices[name] for name in names or indices]

    def _planar(self, reference: Reference) -> Reference:
        """Drop the heights if the flight has none."""
        return Reference(reference.times, in_space(reference.positions[:, : self._scenario.dimension]))

    def _begin(self, targets: Mapping[int, Vector], patience: float, least_time: float) -> Trip:
        if not patience >= 0:
            raise InputError(f"patience must be a positive number of seconds, or 0, and is {patience:g}.")
        self._check_spacing(targets)
        trip = Trip(self._scenario, targets, patience or PATIENCE, least_time)
        for index in targets:
            self._pre_empt(index)
            self._trips[index] = trip
        return trip

    def _check_goals(self, targets: Mapping[int, Vector]) -> None:
        for index, target in targets.items():
            check_goal(self._scenario, self._scenario.drones[index], target)

    def _check_spacing(self, targets: Mapping[int, Vector]) -> None:
        scenario = self._scenario
        places = np.array(list(targets.values())) * scenario.scale
        radii = scenario.radii[list(targets)]
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        for i, j in np.argwhere(np.triu(distances < radii[:, None] + radii - 1e-9, 1))[:1]:
            raise InputError(
                f"places {i} and {j} are {distances[i, j]:.2f} m apart, "
                f"and their drones must keep {radii[i] + radii[j]:g} m. Move one of them."
            )

    def _order(self, index: int, order: Order) -> None:
        self._unconfirmed[index] = order, self.team.step
        self._send(index, order)

    def _pre_empt(self, index: int) -> None:
        """End the drone's trip. Any others on it go on to their places."""
        if trip := self._trips.get(index):
            trip.end("cancelled", f"{self._scenario.drones[index].name} was given another goal.")
            self._release(trip, stop=False)

    def _release(self, trip: Trip, *, stop: bool) -> None:
        for index, target in trip.targets.items():
            del self._trips[index]
            away = math.dist(self.team.positions[index], target) >= self._scenario.goal_tolerance
            if stop and (away or trip.references):
                self._stop(index)

    def _stop(self, index: int) -> None:
        """Send a drone to a point of its own plan at which it can be at rest, or else to where it is."""
        drone = self._scenario.drones[index]
        d = self._scenario.dimension
        team = self.team
        places = [team.positions[index]]
        if plan := team.plans[index]:
            braking = (np.abs(plan.state(team.step)[d : 2 * d]) / drone.limits.acceleration[:d]).max()
            first = team.step + REACTION_STEPS + math.ceil(braking / self._scenario.dt)
            places = [
                drone.position(plan.state(step)) for step in (first, plan.step + len(plan.mean))
            ] + places
        for place in places:
            with suppress(InputError):
                check_goal(self._scenario, drone, place)
                self._order(index, place)
                return
