"""Takes one vehicle from ground to ground, and lends it to its planner in between.

To hold, the pilot gives the planner no more states. The last plan then stands: the vehicle flies it to rest,
and the planner keeps telling its neighbours so. The hold is thus as safe as that plan.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.models.heading import Nose
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles import preflight, procedures
from dcs_ros.vehicles.estimate_check import EstimateCheck
from dcs_ros.vehicles.evasion import Evasion
from dcs_ros.vehicles.link import Link, Sample, Setpoint, within
from dcs_ros.vehicles.procedures import FlightContext, Procedure
from dcs_ros.vehicles.status import (
    ALOFT,
    FINAL,
    ON_MISSION,
    OUT_OF_HAND,
    PARKED,
    UNRESPONSIVE,
    Order,
    Phase,
    Refused,
    VehicleState,
)
from dcs_ros.vehicles.streamer import Streamer
from dcs_ros.vehicles.team_view import TeamView
from dcs_ros.vehicles.tracker import Tracker
from dcs_ros.vehicles.tracking_check import TrackingCheck, lag_of, pose_std_of
from dcs_ros.vehicles.trim import Trim, raised
from dcs_ros.vehicles.uncertainty import leeway

ARMED_TIMEOUT = 30.0  # s on the ground with the motors on
MONITOR_FIRST = 1.0  # s in which a monitor that is heard may land the whole team instead
MAX_SETPOINT_ERROR = 0.5  # m: the furthest that a setpoint is sent from its vehicle, which would lunge at it
RESEND_THRESHOLD = 0.2  # m/s² by which a command must differ from the last setpoint to be sent at once
MOVING_SPEED = 0.2  # m/s of the setpoint, above which a pose that repeats counts as frozen
TICKS_PER_GO_TO = 3  # The calls of go_to are too far apart to check the vehicle only at those.


class Pilot:
    """The state machine of one vehicle. It takes requests and orders, detects faults and sends setpoints."""

    def __init__(self, scenario: Scenario, index: int, link: Link) -> None:
        self._scenario = scenario
        self._index = index
        self._link = link
        drone = scenario.drones[index]
        self._leeway = leeway(drone)
        self.team = TeamView(scenario)
        self.streamer = Streamer(drone)
        self._tracker = Tracker(scenario.monitor, lag_of(drone), pose_std_of(drone))
        self._tracking_check = TrackingCheck(scenario, index, self._tracker)
        self._estimate_check = EstimateCheck(scenario, index)
        self._trim = Trim(drone, self._tracker, learns_thrust=link.learns_thrust)
        self._evasion = Evasion(scenario, index, self.team)
        self._context = FlightContext(scenario, index, link, self._tracker, self.team)
        # A whole number of setpoints to a step, so that one is sent as each step begins.
        spec = scenario.vehicles[index]
        self._interval = scenario.dt / math.ceil(spec.setpoint_rate * scenario.dt - 1e-9)
        self.period = self._interval / (TICKS_PER_GO_TO if spec.by_go_to else 1)
        self._slot = -1
        self._lead = 0.0 if spec.by_go_to else self.period / 2  # A streamed setpoint is kept for a period.
        self.phase = Phase.CONNECTING
        self._outcome = ""
        self._flight: Generator[Setpoint | None, None, None] | None = None
        self._setpoint: Setpoint | None = None
        self.nose = Nose()
        self._order: Order | None = None
        self._to_arm = False
        self._cleared = False
        self._held = False
        self._closing = False
        self._fault = ""
        self._healthy_at = 0.0
        self._fed = -1

    def tick(self, now: float) -> tuple[int, Vector] | None:
        """Run one cycle. Call this every ``period`` seconds.

        It returns a step and the vehicle's state at it when the planner is to be given one, and otherwise
        None.
        """
        self._context.now = now
        for sample in self._link.poll(now):
            if self._tracker.update(sample, now, moving=self._should_move(sample)):
                self._estimate_check.update(sample)
        self._tracker.watch(now)
        self._watch(now)
        self._obey(now)
        feed = self._feed(now)
        slot = math.floor((now - (self.streamer.start or 0.0)) / self._interval + 1e-4)
        if slot != self._slot or self.period == self._interval:
            self._slot = slot
            self._send(now)
        return feed

    def command(self, step: int, acceleration: Vector, now: float) -> None:
        """Take the planner's acceleration [m/s²] for a step.

        The step's first setpoint has gone already, so another is sent if the plan did not foresee this one.
        """
        self.streamer.take_command(step, acceleration)
        if (
            self.phase is Phase.FLYING
            and self._setpoint
            and math.dist(self._setpoint.acceleration, acceleration) > RESEND_THRESHOLD
        ):
            self._context.now = now
            self._send(now)

    @property
    def done(self) -> bool:
        """Whether the flight is over for good, and nothing is left to command."""
        return self._flight is None and (self._closing or self._order in FINAL)

    @property
    def adrift(self) -> bool:
        """Whether it may not be where it was told to be. The others must hear of that at once."""
        unseen = self.phase in ALOFT and not self._context.located
        return unseen or self._fault == UNRESPONSIVE or self.phase in OUT_OF_HAND

    def vehicle_state(self, time: float) -> VehicleState:
        """Return the vehicle's report to the team. One that is unseen in flight is put at its setpoint."""
        context = self._context
        aloft = self.phase in ALOFT
        position, velocity = self._tracker.at(time)
        if aloft and self._setpoint and not context.located:
            position, velocity = self._setpoint.position, self._setpoint.velocity
        return VehicleState(
            self._index,
            time,
            self.phase,
            position,
            velocity,
            located=context.located,
            rest=context.rest if aloft else position,
            settled=context.settled or not aloft,
            detail=context.detail if self._flight else self._outcome,
            fault=self._fault,
        )

    def check(self) -> None:
        """Require that the pre-flight checks pass. Like each request, it raises Refused with the cause."""
        if self.phase not in (Phase.CONNECTING, Phase.GROUNDED):
            raise Refused(f"it is {self.phase.value}, and not waiting on the ground")
        if self._fault or self.phase is Phase.CONNECTING:
            raise Refused(self._fault or "it is still connecting")

    def arm(self) -> None:
        self.check()
        self._to_arm = False
        self._cleared = False
        self._held = False
        self._context.landing_reason = ""
        self._context.left_ground = False
        self._enter(Phase.ARMING)
        self._flight = self._fly()

    def take_off(self) -> None:
        if self.phase is not Phase.ARMED:
            raise Refused(f"it is {self.phase.value}: arm it first")
        self._cleared = True

    def hold(self) -> None:
        self._require_flight()
        self._held = True

    def resume(self) -> None:
        self._require_flight()
        if self._context.landing_reason:
            raise Refused("it is landing")
        self._held = False

    def land(self, reason: str = "asked to land") -> None:
        if self.phase in OUT_OF_HAND:
            raise Refused(f"it is {self.phase.value}, and gets no more commands")
        if self._flight:
            self._context.landing_reason = self._context.landing_reason or reason

    def stop(self) -> None:
        self._link.stop()
        if self.phase is not Phase.LANDED:
            self._end(Phase.STOPPED, "emergency stop")

    def release(self, reason: str = "released to a safety pilot") -> None:
        self._link.release()
        self._end(Phase.RELEASED, reason)

    def close(self) -> None:
        """Land, and never arm again."""
        self._closing = True
        if self._flight:
            self.land("its pilot was interrupted")

    def _require_flight(self) -> None:
        if self.phase not in ALOFT:
            raise Refused(f"it is {self.phase.value}, and not in flight")

    def _should_move(self, sample: Sample) -> bool:
        airborne = sample.position[2] > self._context.ground[2] + procedures.HANDOVER
        return bool(airborne and self._setpoint and np.linalg.norm(self._setpoint.velocity) > MOVING_SPEED)

    def _watch(self, now: float) -> None:
        context = self._context
        link = self._link
        if self._flight and link.taken_over:
            self.release(link.taken_over)
        context.left_ground |= self.phase in ALOFT and context.seen_up
        if self._flight and (low := preflight.low_battery(link, self._scenario.monitor.battery_to_fly)):
            self.land(low)
        floor = context.ground[2] + self._leeway
        high = context.located and context.position[2] > floor + 2 * procedures.HANDOVER
        if self.phase in ALOFT and not link.armed and (high or self.phase is not Phase.LANDING):
            link.release()
            self._end(Phase.STOPPED, "the vehicle stopped its motors in flight")
        if self.phase in (Phase.CONNECTING, Phase.GROUNDED):
            self._check_on_ground(now)
            return
        self._fault = self._fault_in_flight(now) if self._flight else ""
        timeout = self._scenario.monitor.land_after + (0 if self._order is None else MONITOR_FIRST)
        if not self._fault or self.phase is Phase.ARMING:
            self._healthy_at = now
        elif now > self._healthy_at + timeout:
            self.land(self._fault)

    def _check_on_ground(self, now: float) -> None:
        scenario = self._scenario
        index = self._index
        link = self._link
        team = self.team
        problems = [
            link.missing(now) or self._tracker.fault(now) or self._estimate_check.check_on_ground(),
            *preflight.unheard(scenario, index, team, now),
        ]
        self.phase = Phase.CONNECTING if any(problems) else Phase.GROUNDED
        if self.phase is Phase.GROUNDED:
            problems = [
                link.objection(),
                preflight.low_battery(link, scenario.monitor.battery_to_arm),
                *preflight.objections(scenario, index, team, self._context.position),
            ]
        elif team.mismatched_node:
            problems.append(f"{team.mismatched_node} runs a different scenario")
        if self._closing or self._order in FINAL or self.streamer.start is not None:
            problems = ["the flight has begun without it, or is over"]
        self._fault = "; ".join(filter(None, problems))

    def _fault_in_flight(self, now: float) -> str:
        if fault := self._tracker.fault(now) or self._estimate_check.fault_in_flight():
            return fault
        if self._unresponsive(now):
            return UNRESPONSIVE
        if self._context.landing_reason:  # A landing needs neither the planner nor the monitor.
            return ""
        if silent := [who for who in ("planner", "monitor") if self.team.silent(who, now)]:
            return f"the {silent[0]} is silent"
        return (
            "it has left its plan, to keep clear of a vehicle that is adrift"
            if self._evasion.setpoint
            else ""
        )

    def _unresponsive(self, now: float) -> bool:
        if self._setpoint is None or self.phase not in (*ON_MISSION, Phase.LANDING):
            return False
        on_plan = self.phase in ON_MISSION and not self._evasion.setpoint
        wanted = self.streamer.mean(now) if on_plan else self._setpoint
        return self._tracking_check.lost(now, wanted.position, on_plan=on_plan, deaf=self._link.deaf)

    def _obey(self, now: float) -> None:
        """Act on the monitor's order.

        An order to arm counts only if it is new, not if it predates this pilot. It is obeyed once, as soon
        as the checks pass, since they may lapse just as it comes.
        """
        in_force = self.team.in_force
        context = self._context
        before = self._order
        self._order = None if self.team.silent("monitor", now) else in_force.order
        asked = self._order is Order.ARM and (self._to_arm or before not in (None, Order.ARM))
        self._to_arm = asked and self.phase in (Phase.CONNECTING, Phase.GROUNDED)
        if self._to_arm:
            if self.phase is Phase.GROUNDED and not self._fault:
                self.arm()
        elif self._order is Order.TAKE_OFF and self.phase is Phase.ARMED:
            self.take_off()
        elif self._order is Order.STOP and self.phase not in {*PARKED, Phase.STOPPED}:
            self.stop()
        elif self._flight and (
            self._order is Order.LAND or (self._order is Order.DISARM and self.phase not in ALOFT)
        ):
            self.land(in_force.reason)
        waiting = self._order is Order.HOLD or (self._order is not Order.FLY and self.phase is Phase.HOLDING)
        context.hold_reason = (
            self._fault or "asked to hold" * self._held or (in_force.reason or "waiting") * waiting
        )

    def _feed(self, now: float) -> tuple[int, Vector] | None:
        """Once in each step, give the streamer the state, and return it for the planner unless holding."""
        context = self._context
        streamer = self.streamer
        step = streamer.step_at(now)
        if step <= self._fed or self.phase not in ON_MISSION:
            return None
        self._fed = step
        if not context.located:
            return None
        state = np.concatenate(self._tracker.at(streamer.time_of(step)))
        flying = not (context.hold_reason or context.landing_reason)
        streamer.take_state(step, state, planner_has_it=flying)
        return (step, state) if flying else None

    def _send(self, now: float) -> None:
        if self._setpoint is None:  # The nose stays as it was when the stream began, until told otherwise.
            self.nose.yaw = self._tracker.yaw
        else:
            self.nose.turn(now, self._setpoint.velocity, free=self.phase is Phase.FLYING)
        self._setpoint = next(self._flight, None) if self._flight else None
        if self._setpoint:
            position = self._setpoint.position
            here = self._context.position
            if self._context.located:
                position = here + within(position - here, MAX_SETPOINT_ERROR + self._leeway)
            self._link.send(self._trimmed(replace(self._setpoint, position=position, yaw=self.nose.yaw)), now)
        self._tracker.push(now, self._expected_acceleration())

    def _expected_acceleration(self) -> Vector:
        """Only the planner's commands have a share for the drag. Otherwise the vehicle's loop makes it up."""
        if (setpoint := self._setpoint) is None:
            return np.zeros(3)
        if self.phase in ON_MISSION and not self._evasion.setpoint:
            return self.streamer.net(setpoint.acceleration, setpoint.velocity)
        return setpoint.acceleration

    def _trimmed(self, setpoint: Setpoint) -> Setpoint:
        """Return the setpoint with its trim, which fades at the floor, so that it lifts nothing off."""
        context = self._context
        if not context.left_ground:
            return setpoint
        if context.seen_up and not self._fault and self.phase is not Phase.LANDING:
            on_plan = self.phase in ON_MISSION and not self._evasion.setpoint
            return self._trim.apply(context.now, setpoint, from_state=on_plan and self.streamer.from_state)
        share = (setpoint.position[2] - context.ground[2]) / procedures.HANDOVER
        return raised(setpoint, self._trim.sag * float(min(max(share, 0), 1)))

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        self._context.detail = ""

    def _end(self, phase: Phase, outcome: str) -> None:
        self.phase = phase
        self._outcome = outcome
        self._flight = None
        self._fault = ""

    def _fly(self) -> Generator[Setpoint | None, None, None]:
        """Yield the setpoints of a whole flight, from arming to disarming."""
        context = self._context
        if cause := (yield from self._make_ready()):
            failure = yield from procedures.disarm(context)
        else:
            self._enter(Phase.TAKING_OFF)
            cause = (yield from procedures.take_off(context)) or (yield from self._mission())
            context.landing_reason = cause
            self._enter(Phase.LANDING)
            failure = yield from procedures.land(context)
        self._link.release()
        if failure:
            self._end(Phase.LOST, failure)
        else:
            over = self._closing or self._order in FINAL or self.streamer.start is not None
            self._end(Phase.LANDED if over else Phase.GROUNDED, cause)

    def _make_ready(self) -> Procedure:
        """Arm, and idle on the ground until the vehicle is cleared to take off and its way up is free."""
        context = self._context
        if failure := (yield from procedures.arm(context)):
            return failure
        self._enter(Phase.ARMED)
        deadline = context.now + ARMED_TIMEOUT
        while self._link.armed and not (self._cleared or context.landing_reason):
            if context.now > deadline:
                return "no take-off was asked for"
            yield context.idle
        return (yield from procedures.await_turn(context))

    def _mission(self) -> Procedure:
        """Hover at the start until step 0, and fly the plans until it is at rest and wanted down."""
        context = self._context
        streamer = self.streamer
        evasion = self._evasion
        while True:
            aside = None
            if context.located or evasion.setpoint:
                aside = evasion.steer(context.now, streamer.mean(context.now), *self._tracker.at(context.now))
            context.rest = aside.position if aside else streamer.rest
            context.settled = streamer.at_rest(context.now) and (evasion.still or not aside)
            if context.landing_reason and context.settled:
                evasion.setpoint = None
                return context.landing_reason
            context.detail = (
                f"coming to rest, to land: {context.landing_reason}"
                if context.landing_reason
                else context.hold_reason
            )
            begun = streamer.step_at(context.now) >= 0
            self.phase = Phase.READY if not begun else Phase.HOLDING if context.detail else Phase.FLYING
            yield aside or streamer.setpoint(context.now, self._lead)
