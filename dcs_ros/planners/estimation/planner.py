"""Flies another planner on a Kalman filter's estimate, and adds the input that rejects the wind."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.models.kalman import KalmanFilter
from dcs_ros.planners.base import FlightPlan, Message, Planner, saturate
from dcs_ros.planners.disturbances import disturbed, weigh_errors
from dcs_ros.planners.estimation.belief import beliefs
from dcs_ros.scenario import Scenario

LONGEST_GAP = 3  # steps without a measurement that the filter coasts over. After more, it starts again.
UNKNOWN = 1.0  # the variance of a state that is yet to be measured


class EstimatingPlanner(Planner):
    """Puts a Kalman filter before ``inner``, which is made from ``as_planned(scenario)``.

    ``observe`` reads only the measured entries of the state.
    """

    def __init__(self, scenario: Scenario, index: int, inner: Planner) -> None:
        self._drone = scenario.drones[index]
        self._belief = beliefs(scenario)[index]
        self._inner = inner
        self.channels = inner.channels
        self.rounds = inner.rounds
        self.goal = inner.goal
        self.replanning = False
        self.report = inner.report
        self._filter: KalmanFilter | None = None
        self._step = -1  # of the latest measurement
        self._control: Vector | None = None  # commanded at that step
        self._planned: FlightPlan | None = None  # the inner plan that ``plan`` was made from
        self._evidence = np.zeros(self._drone.model.states)
        self._disturbed = False

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        belief = self._belief
        if state is None or not np.isfinite(measurement := state[belief.sensor.measured]).all():
            self._inner.observe(step, None)
            self._follow()
            return None
        estimate = self._estimate(step, measurement)
        control = self._inner.observe(step, belief.to_planned @ estimate)
        if control is not None:
            control = saturate(self._drone, estimate[: len(state)], control + belief.to_trim @ estimate)
        self._control = control
        self._follow()
        return control

    def _estimate(self, step: int, measurement: Vector) -> Vector:
        if self._filter is None or not 0 < step - self._step <= 1 + LONGEST_GAP:
            self._filter = self._start(step, measurement)
        else:
            for past in range(self._step, step):
                self._predict(self._filter, past)
        self._step = step
        measured = self._belief.sensor.measured
        errors, variances = np.full((2, len(self._evidence)), np.nan)
        errors[measured], variances[measured] = self._filter.correct(measurement)
        self._disturbed = bool(weigh_errors(self._evidence, errors, variances))
        return self._filter.mean

    def _start(self, step: int, measurement: Vector) -> KalmanFilter:
        """Start a filter from one measurement.

        What is not measured is taken from the start, or after a gap from the plan. An earlier estimate of the
        wind is kept.
        """
        belief = self._belief
        drone = self._drone
        earlier = self._filter
        state = (drone.start if earlier is None else self.plan.state(step)).copy()
        unknown = np.full(len(state), 0.0 if earlier is None else UNKNOWN)
        state[belief.sensor.measured] = measurement
        unknown[belief.sensor.measured] = UNKNOWN
        at_rest = belief.system.at_rest
        is_wind = belief.wind_prior.diagonal() > 0
        mean = at_rest @ state + (0.0 if earlier is None else earlier.mean * is_wind)
        covariance = at_rest @ drone.start_covariance @ at_rest.T + np.diag(at_rest @ unknown)
        return KalmanFilter(belief.system, mean, covariance + belief.system.noise + belief.wind_prior)

    def _predict(self, kalman: KalmanFilter, step: int) -> None:
        """Advance the filter over ``step``. A vehicle that was given no command then has flown its plan."""
        response = self._belief.response
        state = kalman.mean[: self._belief.response.states]
        control = self._control
        self._control = None
        if control is None:
            own = state[: response.base.states]
            control = saturate(self._drone, own, self.plan.control(step, own))
        kalman.predict(control)
        kalman.mean[: len(state)] += response.step(state, control) - response.A @ state - response.B @ control

    def _follow(self) -> None:
        """Show the inner planner's report and plan, in the vehicle's own terms."""
        inner = self._inner
        kalman = self._filter
        self.replanning = inner.replanning
        self.goal = inner.goal
        self.report = (
            disturbed(inner.report, self._drone, self._evidence) if self._disturbed else inner.report
        )
        if kalman is None or inner.plan is self._planned:
            return
        plan = self._planned = inner.plan
        belief = self._belief
        n = self._drone.model.states
        lean = kalman.mean[:n] - belief.to_planned[:n] @ kalman.mean
        trim = belief.to_trim @ kalman.mean
        self.plan = FlightPlan(
            plan.step,
            plan.mean[:, :n] + lean,
            np.ascontiguousarray(plan.covariance[:, :n, :n]),
            plan.feedforward + trim,
            _without_inner_loop(plan.feedback, n),
            _without_inner_loop(plan.hold_gain, n),
            trim if self._drone.wind else None,
        )

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        sent = self._inner.negotiate(inbox)
        self._follow()
        return sent

    def solve(self, inbox: Sequence[Message]) -> None:
        self._inner.solve(inbox)

    def commit(self) -> Sequence[Message]:
        sent = self._inner.commit()
        self._follow()
        return sent

    def set_goal(self, position: Vector) -> None:
        self._inner.set_goal(position)
        self.goal = self._inner.goal

    def limit_speed(self, speed: float) -> None:
        self._inner.limit_speed(speed)

    def reject(self, sender: int, reason: str) -> None:
        self._inner.reject(sender, reason)


def _without_inner_loop(gains: Array, states: int) -> Array:
    """Return the gains for a vehicle that flies its plan alone.

    It cannot measure its inner loop's acceleration, which is taken to equal the command.
    """
    on_state = gains[..., :states]
    on_acceleration = gains[..., states:]
    if not on_acceleration.size:
        return gains
    return np.asarray(np.linalg.solve(np.eye(gains.shape[-2]) - on_acceleration, on_state), float)
