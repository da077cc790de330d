"""One drone's node. It gives its planner states, messages and turns, and never waits in a callback."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from dcs_ros.arrays import Vector
from dcs_ros.bringup.description import Options
from dcs_ros.errors import InputError
from dcs_ros.models.obstacles import in_space
from dcs_ros.msg import Command, DroneStatus, ModelState
from dcs_ros.network import Receiver
from dcs_ros.nodes.planner.goals import GoalReader
from dcs_ros.nodes.planner.radio import BEACON_PERIOD, Radio
from dcs_ros.nodes.planner.senses import Senses
from dcs_ros.nodes.planner.subscriptions import BEFORE_ALL, PeerSubscriptions
from dcs_ros.planners.base import Report, State
from dcs_ros.planners.methods import make_planner
from dcs_ros.ros import convert, topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.one_shot import OneShotTimer
from dcs_ros.ros.plan_topics import PlanPublisher
from dcs_ros.scenario import Scenario

# These deadlines apply in real time, and are shares of a step.
ODOMETRY_DUE = 0.5  # After this, the step begins without odometry.
SOLVE_DUE = 0.5  # The negotiation ends here, and the final solve starts.
COMMIT_DUE = 0.97  # After this, a new plan would reach the vehicle too late.
LOCKSTEP_TIMEOUT = 20.0  # s that a drone waits for a neighbour's turn, once
SPEED_LIMIT = "A limit [m/s] below the scenario's, or 0 for none. A lower one is in force within one horizon."


def make_drone_nodes(scenario: Scenario, names: Sequence[str], options: Options) -> list["DroneNode"]:
    """Make the nodes of one process, which share their subscriptions to other drones."""
    first = DroneNode(scenario, names[0], options)
    return [first, *(DroneNode(scenario, name, options, first.peers) for name in names[1:])]


class DroneNode(BaseNode):
    """Runs one drone's planner.

    A step is ``_begin``, a ``_turn`` for each round and the solve, and ``_finish``.
    """

    def __init__(
        self, scenario: Scenario, name: str, options: Options, peers: PeerSubscriptions | None = None
    ) -> None:
        super().__init__("planner", name, namespace=options.namespace, steady=bool(scenario.vehicles))
        index = scenario.indices[name]
        self._scenario = scenario
        self._drone = scenario.drones[index]
        self._lockstep = options.lockstep
        self._attitude = convert.has_attitude(scenario, index)
        self._planner = planner = make_planner(scenario, index, options.method)
        receiver = Receiver(scenario, index, options.seed, planner.rounds)
        self.peers = peers or PeerSubscriptions(self, scenario, planner, options.lockstep)
        self._radio = Radio(self, scenario, index, planner, receiver, self.peers, self._take_turns)
        self._timeline: topics.Timeline | None = None
        self._step = -1
        self._round: int | None = None  # the next to take; None between steps
        self._last_turn = BEFORE_ALL
        self._diagnosed: tuple[int, Report | None] = (0, None)
        self._cpu_seconds = 0.0
        self._uncertified_steps = 0

        self._command = self.advertise(Command, "command", topics.KEPT)
        self._plans = PlanPublisher(self, scenario, options.lockstep)
        self._status = self.advertise(DroneStatus, "status", topics.KEPT)
        self._diagnostics = self.advertise(DiagnosticArray, self.in_team("diagnostics"), topics.RELIABLE)
        if convert.fits_odometry(scenario, index):
            self.subscribe(Odometry, "odom", self._on_odometry, topics.BEST_EFFORT)
        else:
            self.subscribe(ModelState, "state", self._on_model_state, topics.BEST_EFFORT)
        self._senses = self._drone.perception and Senses(self, scenario, index, planner, options.lockstep)
        self._goals = GoalReader(self, scenario, index, planner)
        self.subscribe(Time, self.in_team(topics.START), self._on_start, topics.LATEST)
        self._turn_due = OneShotTimer(self, self._on_turn_due)
        self._step_due = OneShotTimer(self, self._on_step_due)
        self._step_due.set_in_real_time(0.0)
        self.show("scenario", scenario.name, "The scenario that the node was started with.")
        self.show("method", options.method, "The planner, from --method.")
        self.show("lockstep", options.lockstep, "Whether the clock waits for the drones, from --lockstep.")
        self.show("dt", scenario.dt, "The step [s], from the scenario.")
        self.show("horizon", scenario.horizon, "The steps that are planned, from the scenario.")
        self.offer_number("speed_limit", 0.0, SPEED_LIMIT, self._limit_speed)

    def _limit_speed(self, speed: float) -> None:
        if not speed >= 0:
            raise InputError(f"speed_limit must be a positive speed, or 0 for none, and is {speed:g}.")
        self._planner.limit_speed(speed or math.inf)

    def _seconds_until(self, step: float) -> float:
        assert self._timeline
        return (self._timeline.time(step) - self.flight_clock.nanoseconds()) * 1e-9

    def _on_start(self, start: Time) -> None:
        self._timeline = self._timeline or topics.Timeline(topics.from_stamp(start), self._scenario.dt)
        self._goals.timeline = self._timeline

    def _on_odometry(self, message: Odometry) -> None:
        self._on_state(
            message.header.stamp, convert.from_odometry(message, self._scenario.dimension, self._attitude)
        )

    def _on_model_state(self, message: ModelState) -> None:
        whole = len(message.state) == self._drone.model.states
        self._on_state(message.header.stamp, np.array(message.state) if whole else None)

    def _on_state(self, stamp: Time, state: Vector | None) -> None:
        """Begin a step on its first sample. In real time, a sample from another step is ignored."""
        if self._timeline is None:
            return
        step = self._timeline.step(topics.from_stamp(stamp))
        ahead = 0.0 if self._lockstep else self._seconds_until(step) / self._scenario.dt
        if step > self._step and -1 < ahead < 0.5:
            if self._lockstep and self._senses:
                again = partial(self._on_state, stamp, state)
                if self._senses.topics.awaits_sighting(self._timeline, step, again):
                    return
            self._begin(step, state)
        elif step >= 0 and not -2 < ahead < 0.5:
            self.get_logger().warning(
                f"odometry is ignored: its step is {ahead * self._scenario.dt:+.2f} s from this node's clock",
                throttle_duration_sec=5,
            )

    def _on_step_due(self) -> None:
        """Send the beacon until the first step. After that, begin any step whose odometry has not come."""
        now = self.flight_clock.nanoseconds()
        step = -1 if self._timeline is None or self._lockstep else self._timeline.step(now)
        if step > self._step and self._seconds_until(step + ODOMETRY_DUE) <= 0:
            self._begin(step, None)
        elif self._step < 0:
            self._radio.announce(with_hearing=True)
            if self._senses and self._timeline is None:
                self._senses.take_in(None)
            self._step_due.set_in_real_time(0.1 * self.peers.size**0.5)
        elif not self._lockstep:
            self._step_due.set(self._seconds_until(max(step, self._step + 1) + ODOMETRY_DUE))

    def _begin(self, step: int, state: Vector | None) -> None:
        if self._round is not None:
            self._finish()
        self._step = step
        self._goals.time = step * self._scenario.dt
        with self._timed():
            if self._senses:
                self._senses.take_in(self._timeline)
            control = self._planner.observe(step, state)
        if control is not None and state is not None:
            self._radio.position = self._goals.position = self._drone.position(state)
            self._send_command(state, control)
        if self._scenario.network.range and step % max(round(BEACON_PERIOD / self._scenario.dt), 1) == 0:
            self._radio.announce()
        if not self._lockstep:
            self._step_due.set(self._seconds_until(step + 1 + ODOMETRY_DUE))
        if self._planner.replanning:
            self._round = 0
            self._proceed()
        else:
            self._finish()

    def _proceed(self) -> None:
        if self._lockstep:
            self.peers.wake()
        else:
            self._take_turns()

    def _take_turns(self) -> None:
        """Take each turn that is due, and set the timer for the next.

        In real time the turns are evenly spaced. In lockstep one is due when every neighbour has taken the
        last.
        """
        while self._round is not None:
            if self._lockstep:
                if not self.peers.all_taken(self._last_turn):
                    self._turn_due.set_in_real_time(LOCKSTEP_TIMEOUT)
                    return
            elif self._round:
                share = SOLVE_DUE * self._round / self._planner.rounds
                if (wait := self._seconds_until(self._step + share)) > 0:
                    self._turn_due.set(wait)
                    return
            self._turn(self._round)

    def _on_turn_due(self) -> None:
        if self._round is not None:
            if self._lockstep:
                self.peers.stop_waiting(self._last_turn)
            self._turn(self._round)
            self._proceed()

    def _turn(self, round_: int) -> None:
        planner = self._planner
        self._last_turn = (self._step, round_)
        inbox = self._radio.inbox(self._last_turn)
        last = round_ == planner.rounds
        with self._timed():
            if not last:
                messages = planner.negotiate(inbox)
            else:
                planner.solve(inbox)
                in_time = self._lockstep or self._seconds_until(self._step + COMMIT_DUE) > 0
                messages = planner.commit() if in_time else ()
        if last:
            assert self._timeline
            # The vehicle must have a plan before any neighbour relies on it.
            self._plans.publish(planner.plan, self._timeline)
        self._radio.send(messages, passing=self._lockstep)
        if last:
            self._finish()
        else:
            self._round = round_ + 1

    @contextmanager
    def _timed(self) -> Iterator[None]:
        started = time.thread_time()
        yield
        self._cpu_seconds += time.thread_time() - started

    def _send_command(self, state: Vector, control: Vector) -> None:
        assert self._timeline
        command = Command(step=self._step, input=topics.doubles(control))
        command.header.stamp = self._timeline.stamp(self._step)
        command.header.frame_id = self.world_frame
        vector = command.acceleration
        vector.x, vector.y, vector.z = in_space(self._drone.model.acceleration(state, control)).tolist()
        self._command.publish(command)

    def _finish(self) -> None:
        """End the step's work, complete or not, and publish the drone's status."""
        assert self._timeline
        self._round = None
        report = self._planner.report
        self._turn_due.cancel()
        status = convert.to_status(report, self._scenario)
        status.header.stamp = self._timeline.stamp(self._step)
        status.step = self._step
        status.goal[:] = self._planner.goal
        if (point := self._goals.reference_point) is not None:
            status.reference = topics.doubles(point)
        status.cpu_seconds = self._cpu_seconds
        self._cpu_seconds = 0.0
        self._status.publish(status)

        if report.state is State.DISTURBED:
            self.get_logger().warning(f"disturbed: {report.detail}", throttle_duration_sec=30)
        if self._senses:
            self._senses.tell(report, self.header(status.header.stamp))
        self._uncertified_steps += not report.certified
        step, last = self._diagnosed
        if last is None or last.state is not report.state or (self._step - step) * self._scenario.dt >= 1:
            self._diagnosed = self._step, report
            if self._diagnostics.get_subscription_count():
                entry = convert.to_diagnostic(
                    self.qualified(self._drone.name), report, self._uncertified_steps
                )
                self._diagnostics.publish(DiagnosticArray(header=status.header, status=[entry]))
