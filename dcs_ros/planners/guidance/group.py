"""How the drones that are in each other's way agree on an order of passage.

    silent ── it calls, or hears a call nearby ──▶ waiting ── an order names it ──▶ following
       ▲                                            │   ▲                             │  │
       │◀───────────── an order leaves it out ──────┘   └── it calls, or hears one ───┘  │
       └────────────────────────────────────────────── all members are through ──────────┘

A call is known by its step, and calls that meet merge into the latest. Of the drones that wait, the first in
the scenario leads: it solves for all that it has heard of, and issues a numbered order. A drone that is not
silent sends its status at every step, and with a limited range passes on those of the others. Nothing is
acknowledged. An order is repeated for as long as anyone is heard to wait for it.
"""

from functools import lru_cache

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Vector
from dcs_ros.planners.guidance.messages import NEVER, STATUS, GuidanceMessage, Order
from dcs_ros.planners.guidance.order.follower import Follower
from dcs_ros.planners.guidance.order.precedence import visits_in
from dcs_ros.planners.guidance.order.solver import Solution, Solver, Work, finish
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.guidance.space.roadmap import roadmap_of, shared_space
from dcs_ros.planners.steering.settings import latency, silence_timeout
from dcs_ros.scenario import Scenario

CALL_REACH = 12.0  # pitches, within which a drone joins a call
WORK_PER_SECOND = 400_000  # of flight, that a leader spends on its search
MAX_MEMBERS = 250


@lru_cache(maxsize=4)
def solver_of(scenario: Scenario) -> Solver:
    """The scenario's solver. It solves for one drone first, so that no kernel is loaded in flight."""
    solver = Solver(scenario)
    drones = np.zeros(1, np.int64)
    if solution := finish(solver.solve(drones, scenario.starts[:1], scenario.goals[:1], np.ones((1, 6)), 0)):
        visits = visits_in(solution.paths)
        order = Order(0, 0, False, drones, np.diff(visits.first), visits.vertex, visits.tick)
        _follower(scenario, 0, order).headings(scenario.starts[:1].copy(), scenario.dt)
    return solver


def _follower(scenario: Scenario, index: int, order: Order) -> Follower:
    space, _ = shared_space(scenario)
    return Follower(order, index, roadmap_of(scenario), space, team_needs(scenario)[index], _speeds(scenario))


@lru_cache(maxsize=4)
def _speeds(scenario: Scenario) -> Vector:
    return np.array([needs.speed for needs in team_needs(scenario)])


class Group:
    """One drone's part in the agreement. It knows of the others only what it has heard."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario = scenario
        self._index = index
        self.solver = solver_of(scenario)
        self._timeout = silence_timeout(scenario)
        # A call has to go out and its answers come back, and a lost message has to be repeated.
        self._settling = latency(scenario) * (2 + bool(scenario.network.range) + bool(scenario.network.loss))
        self._statuses = np.zeros(len(scenario.drones), STATUS)
        self._statuses["drone"] = np.arange(len(scenario.drones))
        self._statuses["step"] = self._statuses["call"] = self._statuses["order"] = NEVER
        self.status = self._statuses[index]  # its own
        self.follower: Follower | None = None
        self._inbox: list[GuidanceMessage] = []
        self._step = 0
        self._fresh = np.zeros(len(scenario.drones), bool)  # the others that were heard of lately
        self._members = self._fresh.copy()  # those that it knows to wait
        self._grown = 0  # the step at which the last of them was added
        self._search: Work[Order | None] | None = None

    @property
    def waiting(self) -> bool:
        return bool(self.status["waiting"])

    @property
    def silent(self) -> bool:
        return self.follower is None and not self.waiting

    def hear(self, message: GuidanceMessage) -> str | None:
        """Keep a message for the next step, or return why it cannot be used."""
        team = len(self._statuses)
        vertices = len(self.solver.roadmap.points)
        if message.extent[0] >= team or message.extent[1] >= vertices:
            return "a malformed status"
        if order := message.order:
            try:
                if order.visits.vertex.max() >= vertices or order.members[-1] >= team:
                    raise ValueError("it names an unknown drone or vertex")
                if not 0 <= order.call <= order.number // team <= message.step:
                    raise ValueError("it comes from the future")
                self.solver.check_edges(order.visits)
            except ValueError as error:
                return f"an order of passage that cannot be followed: {error}"
        self._inbox.append(message)
        return None

    def begin_step(self, step: int, stop: Vector) -> None:
        """Act on what has been heard. If the drone has to wait, it does so at ``stop``."""
        self._step = step
        table = self._statuses
        if self._inbox:
            rows = np.frombuffer(b"".join(message.statuses.data for message in self._inbox), STATUS)
            rows = rows[(rows["step"] > table["step"][rows["drone"]]) & (rows["drone"] != self._index)]
            rows = rows[rows["step"].argsort()]
            table[rows["drone"]] = rows
        elif self.silent and not self._fresh.any():
            return
        self._fresh = table["step"] >= step - self._timeout
        self._fresh[self._index] = False
        orders = [message.order for message in self._inbox if message.order]
        self._inbox.clear()

        calling = self._fresh & table["waiting"] & (table["call"] > self.status["call"])
        if calling.any():
            near = np.linalg.norm(table["position"] - stop, axis=1) < CALL_REACH * self.solver.roadmap.pitch
            if self.follower:
                near[self.follower.order.members] = True
            if self.waiting or (calling & near).any():
                self.call(stop, table["call"][calling].max())
        if answers := [order for order in orders if self.waiting and order.call >= self.status["call"]]:
            self._adopt(max(answers, key=lambda order: (self._index in order.members, order.number)))

    def call(self, stop: Vector, call: int | None = None) -> None:
        """Stop to wait for a new order."""
        if not self.waiting:
            self.status["position"] = stop
            self._members[:] = False
            self._search = None
        self.status["call"] = max(self._step, self.status["call"] + 1) if call is None else call
        self.status["waiting"] = True
        self.follower = None

    def follow(self, position: Vector) -> None:
        """Bring the follower up to date, and drop it once nobody has any more use for the order."""
        if self.follower:
            self.status["position"] = position
            self.follower.take_in(self._statuses, position, self._step, self._scenario.dt)
            age = self._step - self.follower.order.number // len(self._statuses)
            if self.follower.all_through and age > self._timeout:
                self.follower = None

    def strangers_vertices(self) -> Indices:
        """The next vertices of the drones that follow another order than this one does."""
        table = self._statuses
        strangers = self._fresh & ~table["waiting"] & (table["order"] != self.status["order"])
        if self.follower:  # A member whose status is older than the order has yet to hear of it.
            members = self.follower.order.members
            strangers[members] &= table["call"][members] >= self.status["call"]
        if self.status["parked"]:
            strangers &= ~table["parked"]
        return np.asarray(table["vertices"][strangers].ravel(), np.int64)

    def speak(self, position: Vector, closed: Matrix) -> GuidanceMessage | None:
        """Do a step's share of the search if this drone leads, and return its message if it has one."""
        if self.waiting:
            self._lead(closed)
        if self.silent:
            return None
        table = self._statuses
        self.status["step"] = self._step
        self.status["closed"] = closed[-1] if len(closed) else 0.0
        order = None
        if self.follower:
            self.status["visit"] = self.follower.visit
            self.status["vertices"] = self.follower.next_vertices
            issued, leader = divmod(self.follower.order.number, len(table))
            repeats = (
                self._scenario.network.range or leader == self._index or self._step > issued + self._timeout
            )
            if repeats and (self._fresh & table["waiting"] & (table["call"] <= self.status["call"])).any():
                order = self.follower.order
        told = (self._fresh | table["parked"]) & bool(self._scenario.network.range)
        told[self._index] = True
        return GuidanceMessage(self._index, self._step, 0, position, table[told], order)

    def _adopt(self, order: Order) -> None:
        self.status["waiting"] = False
        self.status["call"] = order.call
        self._search = None
        if self._index in order.members:
            self.status["order"] = order.number
            self.follower = _follower(self._scenario, self._index, order)

    def _lead(self, closed: Matrix) -> None:
        table = self._statuses
        joined = self._fresh & (table["call"] >= self.status["call"])
        members = joined & table["waiting"]
        members[self._index] = True
        if (members & ~self._members).any():
            self._members |= members
            self._grown = self._step
            self._search = None
        answered = (joined & ~members).any()  # Then that order is on its way here.
        if members.argmax() != self._index or answered or self._step < self._grown + self._settling:
            return
        self._search = self._search or self._solve(members, closed)
        budget = WORK_PER_SECOND * self._scenario.dt * self._scenario.planner.replan_every
        try:
            while budget > 0:
                budget -= next(self._search)
        except StopIteration as end:
            if end.value:
                self._adopt(end.value)
            self.status["waiting"] = False

    def _solve(self, waiting: Mask, closed: Matrix) -> Work[Order | None]:
        """Drones that were last heard of at their goals are planned for too, and then left out of the order.

        Otherwise a drone could turn back from one of them to another and again, each time out of its range.
        """
        table = self._statuses.copy()
        distances = np.linalg.norm(table["position"] - table["position"][self._index], axis=1)
        drones = np.flatnonzero(waiting | table["parked"])
        drones = np.sort(drones[np.lexsort((distances[drones], ~waiting[drones]))[:MAX_MEMBERS]])
        boxes = np.vstack([closed, table["closed"][waiting]])
        places, goals = (table[field][drones].astype(float) for field in ("position", "goal"))
        boxes = np.unique(boxes[boxes[:, 3:].any(axis=1)], axis=0)
        solution = yield from self.solver.solve(drones, places, goals, boxes, self._step)
        return self._issue(solution, drones, waiting[drones]) if solution else None

    def _issue(self, solution: Solution, drones: Indices, named: Mask) -> Order:
        visits = visits_in(solution.paths[:, named])
        number = self._step * len(self._statuses) + self._index
        counts = np.diff(visits.first)
        call = int(self.status["call"])
        return Order(number, call, solution.impossible, drones[named], counts, visits.vertex, visits.tick)
