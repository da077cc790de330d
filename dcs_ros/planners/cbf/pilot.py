"""The nominal controller of ``--method cbf``. It knows nothing of other drones, and sends nothing."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_discrete_are

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import Message, Planner, Report, State
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.navigator import Navigator
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.scenario.checks import check_goal

PROGRESS = 0.1  # m, times the length scale: how much nearer the target than before counts as progress
VEER_DELAY = 0.5  # s without progress before a drone looks for a way round
BLOCKED_TIMEOUT = 1.5  # s without progress before it reports that it is blocked
VEER_RATE = 1.0  # rad/s
WIDEST_VEER = 2.0  # rad; past a right angle, so that it can back out of a pocket


def regulator_gain(scenario: Scenario, drone: Drone) -> Matrix:
    """K of the LQR law u = −K(x − goal), for the drone's own cost."""
    A = drone.model.A
    B = drone.model.B
    d = scenario.dimension
    if np.linalg.eigvalsh(drone.Q[:d, :d])[0] <= 0:
        raise scenario.error(
            ("cost",), f"nothing draws {drone.name} to its goal under cbf. Give every position a weight."
        )
    value = solve_discrete_are(A, B, drone.Q, drone.R)
    return np.asarray(np.linalg.solve(drone.R + B.T @ value @ B, B.T @ value @ A))


class Pilot(Planner):
    """Follows the navigator's route with LQR. A barrier can cancel that command exactly, so a stalled drone
    veers right.
    """

    channels = ()

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario = scenario
        self._drone = scenario.drones[index]
        self.rounds = scenario.planner.rounds
        self.replanning = False
        self.report = Report()
        self._navigator = Navigator(scenario, self._drone)
        self.goal = self._navigator.goal
        on_position, self._on_velocity = np.hsplit(regulator_gain(scenario, self._drone), 2)
        self._approach = np.linalg.solve(self._on_velocity, on_position)  # 1/s, from distance to velocity
        self._velocities = Braking(scenario, self._drone).velocities
        self._nearest = self._remaining = np.inf  # m from the target: the least so far, and the latest
        self._stalled = 0.0  # s
        self._veer = 0.0  # rad
        self._heading(0, self._drone.start)  # Loads the kernels before the clock starts.

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        self.replanning = step % self._scenario.planner.replan_every == 0
        if state is None or not np.isfinite(state).all():
            return None
        wanted = self._approach @ self._heading(step, state)
        self._watch_progress()
        cosine, sine = np.cos(self._veer), np.sin(self._veer)
        wanted[:2] = np.array([[cosine, sine], [-sine, cosine]]) @ wanted[:2]
        wanted /= max((wanted / self._velocities).max(), 1.0)
        return np.asarray(self._on_velocity @ (wanted - state[len(wanted) :]))

    def _heading(self, step: int, state: Vector) -> Vector:
        position = self._drone.position(state)
        return np.asarray(self._navigator.reference(step, position[None])[0] - position)[
            : self._scenario.dimension
        ]

    def _watch_progress(self) -> None:
        """Update the time without progress, the angle to veer by, and the report."""
        dt = self._scenario.dt
        remaining = self._navigator.remaining
        there = remaining < self._scenario.goal_tolerance
        self._stalled += dt
        # A distance that grows faster than the drone can fly belongs to a new target, or to a new route.
        renewed = remaining > self._remaining + 2 * dt * np.abs(self._velocities).max()
        self._remaining = remaining
        if there or renewed or self._navigator.changed_target:
            self._nearest = np.inf
            self._stalled = 0.0
        elif remaining < self._nearest - min(PROGRESS * self._scenario.length_scale, remaining / 10):
            self._nearest = remaining
            self._stalled = 0.0
        previous = self._veer
        self._veer = VEER_RATE * max(self._stalled - VEER_DELAY, 0) % WIDEST_VEER
        if self._veer < previous:
            self._nearest = remaining  # The sweep is over: progress counts from wherever it has led.
        if not np.isfinite(remaining):
            self.report = Report(State.NO_ROUTE, detail="the obstacles leave no way to its goal")
        elif self._stalled >= BLOCKED_TIMEOUT:
            self.report = Report(State.BLOCKED, detail="looking for a way round")
        else:
            self.report = Report(State.AT_GOAL if there and self._navigator.final else State.FLYING)

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        return ()

    def solve(self, inbox: Sequence[Message]) -> None:
        """There is nothing to plan ahead."""

    def commit(self) -> Sequence[Message]:
        return ()

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self._navigator.set_goal(position)
        self.goal = position
        self._nearest = np.inf

    def follow(self, reference: Reference) -> None:
        self._navigator.follow(reference)
        self.goal = reference.positions[-1]
        self._nearest = np.inf

    def reject(self, sender: int, reason: str) -> None:
        """It reads no messages."""
