"""Turns the planner's policy, which comes once a step, into a setpoint for any instant.

A vehicle adds its own feedback on its distance from the setpoint. Were that the plan's mean, two feedbacks
would act on one error. So each step's setpoints set out from the state that the planner was given: the
plan's gain answers the error so far, and the vehicle's loop only what goes wrong within the step. A step with
no such state follows the mean instead, on the vehicle's loop alone, and so needs no measurement here.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import FlightPlan, saturate
from dcs_ros.scenario import Drone
from dcs_ros.vehicles.link import Setpoint

AT_REST = 0.02  # m from where the plan ends


class Streamer:
    """Keeps a planner's latest plans, state and command, and makes setpoints of them."""

    def __init__(self, drone: Drone) -> None:
        self._drone = drone
        self._dt = drone.model.dt
        self._drag = drone.wind.drag if drone.wind else 0.0
        self.start: float | None = None  # the time of step 0
        self._plans: deque[FlightPlan] = deque(maxlen=2)
        self._state: tuple[int, Vector] | None = None
        self._fed = -2  # the last step whose state went to the planner
        self._command: tuple[int, Vector] | None = None
        self.from_state = False  # whether the last setpoint set out from a measured state

    def step_at(self, time: float) -> int:
        """Return the step that ``time`` is in, which is negative until the mission has begun."""
        return -1 if self.start is None else math.floor((time - self.start) / self._dt + 1e-4)

    def time_of(self, step: int) -> float:
        assert self.start is not None
        return self.start + step * self._dt

    def take_plan(self, plan: FlightPlan) -> None:
        """Keep a new plan, with its last mean put where the motion ends.

        The planner may offset that mean into the wind, to suit its own hold gain. The vehicle's gain differs.
        """
        mean = plan.mean.copy()
        if len(mean) > 1:
            mean[-1, :3] = mean[-2, :3] + self._dt * mean[-2:, 3:].mean(axis=0)
        self._plans.append(replace(plan, mean=mean))

    def take_state(self, step: int, state: Vector, *, planner_has_it: bool) -> None:
        self._state = (step, state)
        self._fed = step if planner_has_it else self._fed

    def take_command(self, step: int, acceleration: Vector) -> None:
        self._command = step, acceleration

    @property
    def rest(self) -> Vector:
        """Where the vehicle stops if the planner says no more."""
        return self._drone.position(self._plans[-1].mean[-1] if self._plans else self._drone.start)

    def at_rest(self, time: float) -> bool:
        """Whether the last plan has come to its end, and no newer one can follow."""
        step = self.step_at(time)
        if 0 <= step <= self._fed + 1:  # A plan may yet come of that state.
            return False
        if not self._plans:
            return True
        plan = self._plans[-1]
        ahead = plan.mean[min(max(step - plan.step, 0), len(plan.mean) - 1) :, :3]
        return bool(np.abs(ahead - self.rest).max() < AT_REST)

    def setpoint(self, time: float, lead: float) -> Setpoint:
        """Return the setpoint for ``lead`` seconds after ``time``, from the step that ``time`` is in."""
        step = self.step_at(time)
        self.from_state = False
        if not self._state or self._state[0] != step:
            return self.mean(time, lead)
        state = self._state[1]
        plan = self._plan_for(step)
        if self._command and self._command[0] == step:
            push = self._command[1]
        elif plan and step < plan.step + len(plan.feedforward):
            push = self._policy(plan, step, state)
        else:
            return self.mean(time, lead)
        self.from_state = True
        return _advance(state, self.net(push, state[3:]), time + lead - self.time_of(step), push)

    def mean(self, time: float, lead: float = 0.0) -> Setpoint:
        """Return the setpoint at the plan's mean, ``lead`` seconds after ``time``."""
        step = self.step_at(time)
        if (plan := self._plan_for(step)) is None:
            return Setpoint(self._drone.position(self._drone.start))
        state = plan.state(step)
        change = (plan.state(step + 1) - state)[3:] / self._dt
        return _advance(state, change, time + lead - self.time_of(step), self._policy(plan, step, state))

    def net(self, command: Vector, velocity: Vector) -> Vector:
        """Return what the scenario's drag leaves of a commanded acceleration [m/s²], in still air."""
        return command - self._drag * velocity

    def _plan_for(self, step: int) -> FlightPlan | None:
        return next((plan for plan in reversed(self._plans) if plan.step <= step), None)

    def _policy(self, plan: FlightPlan, step: int, state: Vector) -> Vector:
        return self._drone.model.acceleration(state, saturate(self._drone, state, plan.control(step, state)))


def _advance(state: Vector, change: Vector, elapsed: float, feedforward: Vector) -> Setpoint:
    position, velocity = state[:3], state[3:]
    return Setpoint(
        position + elapsed * (velocity + elapsed / 2 * change), velocity + elapsed * change, feedforward
    )
