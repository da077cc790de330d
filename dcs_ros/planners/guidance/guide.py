"""One drone's guidance: its own route while that works, and an order of passage where it does not."""

from collections.abc import Callable

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.base import State
from dcs_ros.planners.guidance.group import CALL_REACH, Group
from dcs_ros.planners.guidance.learning_navigator import LearningNavigator
from dcs_ros.planners.guidance.messages import GuidanceMessage
from dcs_ros.planners.guidance.space.free_space import free_space_of, has_map
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import clearances_at
from dcs_ros.planners.guidance.yielding import Yielding
from dcs_ros.planners.navigator import Navigator, reference_along
from dcs_ros.planners.perception.knowledge import Knowledge
from dcs_ros.scenario import Scenario

PULL = 1.5  # times the way to where a drone has to wait. With 1 it would creep up to there
STALL_TIME = 2.0  # s without progress after which a drone acts, besides the time that a pitch takes it
CROWD = 8  # drones around, up to which each adds half of that time
LOOK_PERIOD = 0.3  # s between looks ahead for passages and for strangers
STOPPING_TIME = 0.3  # s along its plan, to where a drone stops to wait
CLOSED_TIME = 30.0  # s for which a gap that has proved closed is avoided
TOUCHING = 2.0  # pitches, within which another drone may be what holds this one back


def has_passages(scenario: Scenario) -> bool:
    """Whether the drones may need an order of passage."""
    return len(scenario.drones) > 1 and has_map(scenario)


class Guide:
    """Gives one drone's reference, and decides when it needs another way or an order of passage.

    It calls for an order when it is about to enter a passage in single file with others around, when it meets
    a drone that follows another order there, and when others hold it back for long.
    """

    def __init__(self, scenario: Scenario, index: int, knowledge: Knowledge | None = None) -> None:
        self._scenario = scenario
        self._needs = needs = team_needs(scenario)[index]
        self._learner = knowledge and LearningNavigator(scenario, index, knowledge)
        self.navigator = self._learner or Navigator(scenario, scenario.drones[index])
        self._map = self._learner.learned if self._learner else free_space_of(scenario, index, needs)
        self.group = Group(scenario, index) if has_passages(scenario) else None
        self.guided = False  # whether it waits for an order or follows one
        self.finding: tuple[State, str] | None = None  # what its report should say of that
        self._position = scenario.starts[index]
        self._patience = STALL_TIME + needs.pitch / needs.speed
        self._least_remaining = np.inf
        self._progressed = 0.0  # s, when that last fell
        self._looked = -np.inf  # s
        self._failures = 0  # calls since it was last nearer its target than ever
        self._nearest = np.inf
        self._impossible = False
        self._gaps: list[tuple[float, Vector]] = []  # each that has proved closed, with the time
        self._closed = np.zeros((0, 6))
        self._holding: Vector | None = None  # where, while its sensor is silent
        self._yielding = Yielding(needs, self._patience)

    def reference(self, step: int, path: Matrix, others: Callable[[], Matrix], lost: Matrix) -> Matrix:
        """Return the reference position [m] for each point of ``path``, which starts at the step after
        ``step``.

        ``others`` gives the positions of the drones that this one hears. Each row of ``lost`` is the centre
        and the half size of a box in which a lost drone may be.
        """
        scenario = self._scenario
        navigator = self.navigator
        group = self.group
        now = step * scenario.dt
        self._position = path[0].copy()
        self._avoid(now, lost)
        reference = navigator.reference(step + 1, path)
        there = navigator.remaining < scenario.goal_tolerance
        if navigator.changed_target:
            self._least_remaining = self._nearest = np.inf
            self._impossible = False
        if navigator.remaining < self._nearest - self._needs.pitch:
            self._nearest = navigator.remaining
            self._failures = 0
        remaining = navigator.remaining
        blind = bool(self._learner and self._learner.knowledge.blind)
        content = blind or self._yielding.active or there or navigator.searching or remaining == np.inf
        stop = path[min(round(STOPPING_TIME / scenario.dt), len(path) - 1)]
        self.guided = False
        self.finding = None
        if group:
            group.status["goal"] = navigator.target
            group.status["parked"] = there
            group.begin_step(step, stop)
            group.follow(path[0])
            if (
                group.follower
                and self._learner
                and self._learner.learned.blocks(group.follower.corners_ahead)
            ):
                group.follower = None  # The roadmap has only the scenario's known obstacles.
                self._failures += 1
            if group.follower and navigator.changed_target and navigator.final:
                group.call(stop)
            if follower := group.follower:
                self._impossible = follower.order.impossible
                legs, allowed = follower.headings(path, scenario.dt)
                self.guided = not follower.may_leave_for(navigator.target)
            if follower and self.guided:
                reference = reference_along(path, legs, PULL * allowed, self._needs.lead)
                remaining = follower.remaining
                content = follower.awaited is not None or remaining < self._needs.pitch / 2
                if follower.awaited is not None:
                    self.finding = State.GIVING_WAY, f"giving way to {scenario.drones[follower.awaited].name}"
        if self._stalled(now, remaining, content or bool(group and group.waiting)):
            self._resolve_stall(now, stop, reference[0] - path[0], others())
        elif self.guided:
            reference = self._insist(now, path, reference)
        if group and not group.waiting and now >= self._looked + LOOK_PERIOD:
            self._looked = now
            if self._meets_stranger(group) or (
                group.silent and not content and self._nears_passage(group, others)
            ):
                group.call(stop)
        if group and group.waiting:
            self.guided = True
            self.finding = State.GIVING_WAY, "waiting for an order of passage"
            reference = np.tile(group.status["position"].astype(float), (len(path), 1))
        if self._impossible and not there:
            self.finding = State.NO_ROUTE, "no order of passage lets it and the drones in its way all arrive"
        if self._yielding.active and not self.guided:
            reference = self._yielding.reference(now, path, reference, others())
            self.guided = True
            self.finding = State.GIVING_WAY, "backing away from a drone that it cannot pass"
        if self._learner:
            self.finding = self._learner.knowledge.finding or self.finding
            self.guided |= blind
            self._holding = (stop.copy() if self._holding is None else self._holding) if blind else None
        return reference if self._holding is None else np.tile(self._holding, (len(path), 1))

    def speak(self, position: Vector) -> GuidanceMessage | None:
        """Do this step's part of any search, and return the message to send from the measured position."""
        return self.group.speak(position.copy(), self._closed) if self.group else None

    def _avoid(self, now: float, lost: Matrix) -> None:
        """Route round the lost drones, and round the gaps that have lately proved closed."""
        if not (self._gaps or len(lost) or len(self._closed)):
            return
        self._gaps = [(time, box) for time, box in self._gaps if now < time + CLOSED_TIME]
        closed = np.vstack([*(box for _, box in self._gaps), lost])
        if closed.shape != self._closed.shape or np.abs(closed - self._closed).max() > self._needs.pitch / 2:
            self._closed = closed
            self.navigator.avoid(closed)

    def _stalled(self, now: float, remaining: float, content: bool) -> bool:
        """Whether the distance to go has not fallen for too long. Each call that did not help adds to
        that."""
        progress = min(self._needs.pitch, remaining) / 4
        if (
            content
            or not self._least_remaining - progress <= remaining <= self._least_remaining + 8 * progress
        ):
            self._least_remaining = remaining
            self._progressed = now
        return now - self._progressed > self._patience * (1 + self._failures / 2)

    def _insist(self, now: float, path: Matrix, reference: Matrix) -> Matrix:
        """Pull the harder the longer the drone is held. The gains stiffen for a tight gap only under a
        pull."""
        pulls = reference - path
        most = self._needs.lead / max(np.linalg.norm(pulls, axis=1).max(), 1e-12)
        return np.asarray(
            path + pulls * max(min(6 * (now - self._progressed) / self._patience - 1, most), 1.0)
        )

    def _resolve_stall(self, now: float, stop: Vector, heading: Vector, others: Matrix) -> None:
        """Call for an order if another drone is in the way. Otherwise the gap ahead has proved closed."""
        needs = self._needs
        distances = np.linalg.norm(others - self._position, axis=1) / needs.pitch
        crowd = min((distances < 2 * TOUCHING).sum(), CROWD)
        if not self.guided and now - self._progressed < self._patience * crowd / 2:
            return  # A crowd that flows is quicker than an order, even if each drone waits a while.
        self._progressed = now
        self._failures += 1
        alone = not (distances < TOUCHING).any()
        way = self.navigator.way(self._position, needs.pitch) if alone else None
        if way is not None:
            clearances = clearances_at(self._map.obstacles, way, needs.ample)
            if clearances.min() < 0.99 * needs.ample:
                half_size = np.array([needs.radius / 4, needs.radius / 4, needs.pitch])
                self._gaps.append((now, np.concatenate([way[clearances.argmin()], half_size])))
                self._avoid(now, self._closed[len(self._gaps) - 1 :])
        if self._learner and len(self._learner.learned.sensed) and not (alone or self.guided):
            self._yielding.consider(now, self._position, heading, others)
        if self.group and not (alone and self.group.silent):
            self.group.call(stop)

    def _nears_passage(self, group: Group, others: Callable[[], Matrix]) -> bool:
        navigator = self.navigator
        if (
            self._failures
            or self._impossible
            or not navigator.final
            or navigator.remaining < 3 * self._needs.pitch
        ):
            return False
        way = self.navigator.way(self._position, CALL_REACH * group.solver.roadmap.pitch / 2)
        return way is not None and group.solver.in_single_file(way) and len(others()) > 0

    def _meets_stranger(self, group: Group) -> bool:
        vertices = group.strangers_vertices()
        if not len(vertices):
            return False
        roadmap = group.solver.roadmap
        own = self._position[None]
        if group.follower:
            own = np.vstack([own, roadmap.points[group.follower.next_vertices]])
        gaps = np.linalg.norm(roadmap.points[vertices, None] - own, axis=2)
        meeting = gaps.min() < 0.7 * roadmap.pitch
        return bool(meeting and (roadmap.single_file[vertices].any() or group.solver.in_single_file(own)))
