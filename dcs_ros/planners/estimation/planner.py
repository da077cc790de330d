"""Flies another planner on a Kalman filter's estimate, and adds the input that rejects the wind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.models.kalman import KalmanFilter
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import FlightPlan, Message, Planner, State, limit_jerk, saturate
from dcs_ros.planners.disturbances import THRESHOLD, disturbed, weigh_errors
from dcs_ros.planners.estimation.belief import beliefs
from dcs_ros.planners.estimation.settling import FURTHEST, Settling
from dcs_ros.planners.perception.percepts import Percept, Sensed
from dcs_ros.scenario import Scenario

LONGEST_GAP = 3  # steps without a measurement that the filter coasts over. After more, it starts again.
UNKNOWN = 1.0  # the variance of a state that is yet to be measured
GREATEST_SCALE = 8.0  # on the variances. Wider margins would seldom leave room for a plan.


class EstimatingPlanner(Planner):
    """Puts a Kalman filter before ``inner``, which is made from ``as_planned(scenario)``.

    ``observe`` reads only the measured entries of the state.
    """

    def __init__(self, scenario: Scenario, index: int, inner: Planner, *, error_apart: bool) -> None:
        self._drone = scenario.drones[index]
        self._last_step = scenario.steps
        self._error_apart = error_apart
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
        # A real vehicle takes off by its own sensor, so its start tells it nothing about that sensor's error.
        self._start_known = index not in scenario.vehicles
        self._settling = self._settling_from(
            self._belief.system.corrected(self._known_start().covariance).error, 0
        )
        self._settling.look_ahead(FURTHEST + 2)
        self._allowed: Vector | None = None  # the factors on the covariances of the latest plan
        self._covered = True  # whether they are enough for the filter as it is now

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        belief = self._belief
        if state is None or not np.isfinite(measurement := state[belief.sensor.measured]).all():
            self._inner.observe(step, None)
            self._show_inner()
            return None
        estimate = self._estimate(step, measurement)
        allowed = self._allow_for_settling(step)
        control = self._inner.observe(step, belief.to_planned @ estimate)
        if self._inner.replanning:
            self._allowed = allowed
        if control is not None:
            control = self._within_limits(estimate, control + belief.to_trim @ estimate)
        self._control = control
        self._show_inner()
        return control

    def _allow_for_settling(self, step: int) -> Vector:
        """Inflate the plan that is made in this step, and note whether the flown one covers the filter.

        Returns the factors that the new plan will have. The very first plan is flown at once.
        """
        settling = self._settling
        settling.look_ahead()
        first = self._allowed is None
        factors = np.minimum(settling.factors(step + (not first)), GREATEST_SCALE)
        if not self._inner.inflate(*factors.tolist()):
            factors = np.ones(2)
        flown = factors if self._allowed is None else self._allowed
        self._covered = settling.known and bool((settling.factors(step) <= flown).all())
        return factors

    def _within_limits(self, estimate: Vector, control: Vector) -> Vector:
        previous = estimate[: self._belief.response.states][-len(control) :]
        control = saturate(self._drone, estimate[: self._drone.model.states], control)
        return limit_jerk(self._drone, previous, control)

    def _settling_from(self, error: Matrix, step: int) -> Settling:
        return Settling(self._belief, error, step, self._last_step, error_apart=self._error_apart)

    def _estimate(self, step: int, measurement: Vector) -> Vector:
        foreseen = step == self._step + 1  # whether the filter's covariance is the one that was expected
        if self._filter is None and step == 0 and self._is_at_start(measurement):
            self._filter = self._known_start()
        elif self._filter is None or not 0 < step - self._step <= 1 + LONGEST_GAP:
            foreseen = False
            self._filter = self._start(step, measurement)
        else:
            for past in range(self._step, step):
                self._predict(self._filter, past)
        self._step = step
        measured = self._belief.sensor.measured
        errors, variances = np.full((2, len(self._evidence)), np.nan)
        errors[measured], variances[measured] = self._filter.correct(measurement)
        self._disturbed = bool(weigh_errors(self._evidence, errors, variances))
        if not foreseen:
            self._settling = self._settling_from(self._filter.covariance, step)
        return self._filter.mean

    def _known_start(self) -> KalmanFilter:
        """Return the filter of a drone that is at its start, as surely as the scenario says."""
        system = self._belief.system
        covariance = system.at_rest @ self._drone.start_covariance @ system.at_rest.T + np.diag(system.prior)
        return KalmanFilter(system, system.at_rest @ self._drone.start, covariance)

    def _is_at_start(self, measurement: Vector) -> bool:
        innovation, variances = self._known_start().correct(measurement)
        return self._start_known and bool((innovation**2 <= 2 * THRESHOLD * variances).all())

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
        system = belief.system
        covariance = self._known_start().covariance + system.noise
        # This must be far wider than the sensor's error, or the measurement would count twice.
        sensing = (system.C @ covariance @ system.C.T + system.sensor_noise).diagonal()
        unknown[belief.sensor.measured] = UNKNOWN + 100 * sensing
        mean = system.at_rest @ state
        if earlier is not None:
            mean[system.wind] = earlier.mean[system.wind]
            if drone.limits.jerk is not None:
                previous = self.plan.control(step - 1, self.plan.state(step - 1))
                mean[: belief.response.states][-len(previous) :] = previous
        return KalmanFilter(system, mean, covariance + np.diag(system.at_rest @ unknown))

    def _predict(self, kalman: KalmanFilter, step: int) -> None:
        """Advance the filter over ``step``. A vehicle that was given no command then has flown its plan."""
        response = self._belief.response
        state = kalman.mean[: self._belief.response.states]
        control = self._control
        self._control = None
        if control is None:
            control = self._within_limits(state, self.plan.control(step, state[: response.base.states]))
        kalman.predict(control)
        kalman.mean[: len(state)] += response.step(state, control) - response.A @ state - response.B @ control

    def _show_inner(self) -> None:
        """Show the inner planner's report and plan, in the vehicle's own terms."""
        inner = self._inner
        kalman = self._filter
        self.replanning = inner.replanning
        self.goal = inner.goal
        self.report = (
            disturbed(inner.report, self._drone, self._evidence) if self._disturbed else inner.report
        )
        if self.report.certified and not self._covered:
            detail = "its filter is less sure yet than its plan allows for"
            detail = "; ".join(filter(None, (detail, self.report.detail)))
            self.report = replace(self.report, state=State.SETTLING, certified=False, detail=detail)
        if kalman is None or inner.plan is self._planned:
            return
        plan = self._planned = inner.plan
        belief = self._belief
        n = self._drone.model.states
        # A vehicle that flies the plan alone expects the gust to fade.
        expected = np.tile(kalman.mean, (len(plan.mean), 1))
        if self._drone.wind and (gusts := self._drone.wind.gusts):
            ahead = np.arange(len(expected)) + plan.step - self._step
            expected[:, belief.system.gust] *= (gusts.decay(belief.response.dt) ** ahead)[:, None]
            expected[-1, belief.system.gust] = 0.0
        lean = expected[:, :n] - expected @ belief.to_planned[:n].T
        trims = expected @ belief.to_trim.T
        self.plan = FlightPlan(
            plan.step,
            plan.mean[:, :n] + lean,
            np.ascontiguousarray(plan.covariance[:, :n, :n]),
            plan.feedforward + trims[:-1],
            _without_inner_loop(plan.feedback, n),
            _without_inner_loop(plan.hold_gain, n),
            trims[-1] if self._drone.wind else None,
        )

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        sent = self._inner.negotiate(inbox)
        self._show_inner()
        return sent

    def solve(self, inbox: Sequence[Message]) -> None:
        self._inner.solve(inbox)

    def commit(self) -> Sequence[Message]:
        sent = self._inner.commit()
        self._show_inner()
        return sent

    def set_goal(self, position: Vector) -> None:
        self._inner.set_goal(position)
        self.goal = self._inner.goal

    def follow(self, reference: Reference) -> None:
        self._inner.follow(reference)
        self.goal = self._inner.goal

    def limit_speed(self, speed: float) -> None:
        self._inner.limit_speed(speed)

    def sense(self, percept: Percept) -> None:
        self._inner.sense(percept)

    def sensed(self) -> Sensed:
        return self._inner.sensed()

    def reject(self, sender: int, reason: str) -> None:
        self._inner.reject(sender, reason)


def _without_inner_loop(gains: Array, states: int) -> Array:
    """Return the gains for a vehicle that flies its plan alone.

    It has neither its inner loop's acceleration nor its previous command, and takes both to equal the
    command.
    """
    on_state = gains[..., :states]
    if gains.shape[-1] == states:
        return gains
    on_acceleration = gains[..., states:].reshape(*gains.shape[:-1], -1, gains.shape[-2]).sum(axis=-2)
    return np.asarray(np.linalg.solve(np.eye(gains.shape[-2]) - on_acceleration, on_state), float)
