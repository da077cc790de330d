"""Watches the whole team, apart from every planner and pilot, and keeps the order in force."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import (
    ALOFT,
    FINAL,
    ON_MISSION,
    OUT_OF_HAND,
    PARKED,
    Order,
    OrderInForce,
    Phase,
    Refused,
    VehicleState,
)
from dcs_ros.vehicles.team_view import TeamView

ALL_CLEAR = 1.0  # s without a fault before a hold is lifted
ANSWER_TIMEOUT = 1.5  # s for every pilot to act on an order


class Monitor:
    """Decides the team's order from the operator's requests and the vehicles' states in ``team``."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._limits = scenario.monitor
        self.team = TeamView(scenario)
        self._now = 0.0
        # the order while there is no cause to hold, and since when
        self._base_order = OrderInForce(0.0, Order.WAIT)
        self._starting = False
        self._held = False
        self._fault = ""
        self._fault_began = 0.0
        self._fault_seen = -math.inf

    def watch(self, now: float) -> OrderInForce:
        """Check the team, move the flight on, and return the order to publish now."""
        self._now = now
        if self._base_order.order not in FINAL:
            self._guard()
            self._proceed()
        order = self._base_order.order
        reason = self._base_order.reason
        if order not in (*FINAL, Order.DISARM) and (cause := self._cause_to_hold()):
            order = Order.HOLD
            reason = cause
        return OrderInForce(now, order, reason)

    @property
    def connected(self) -> bool:
        return not (self._silent() or self._in(Phase.CONNECTING))

    @property
    def done(self) -> bool:
        """Whether the flight is over, and no pilot that is heard has more to do."""
        silent = self._silent()
        ended = self._base_order.order in FINAL and self._now > self._base_order.time + ANSWER_TIMEOUT
        return ended and all(
            each.phase in PARKED | OUT_OF_HAND or each.index in silent for each in self._real()
        )

    def check(self) -> None:
        """Require that every vehicle passes its pre-flight checks.

        Like each request, it may raise Refused.
        """
        self._require(Phase.GROUNDED)

    def arm(self) -> None:
        self._require(Phase.GROUNDED, Phase.ARMED, Phase.READY)
        self._order(Order.ARM)

    def take_off(self) -> None:
        self._require(Phase.ARMED, Phase.READY)
        self._order(Order.TAKE_OFF)

    def fly(self) -> None:
        self._require(*ON_MISSION)
        self._order(Order.FLY)

    def start(self) -> None:
        """Arm, take off and fly, each as soon as the whole team has done the last."""
        self.arm()
        self._starting = True

    def hold(self) -> None:
        if not self._in(*ALOFT):
            raise Refused("no vehicle is in flight")
        self._held = True

    def resume(self) -> None:
        self._require_open()
        self._held = False

    def land(self, reason: str = "asked to land") -> None:
        if self._base_order.order not in FINAL:
            self._order(Order.LAND, reason)

    def stop(self) -> None:
        self._order(Order.STOP, "emergency stop")

    def _order(self, order: Order, reason: str = "") -> None:
        self._base_order = OrderInForce(self._now, order, reason)

    def _name(self, index: int) -> str:
        return self._scenario.drones[index].name

    def _real(self) -> list[VehicleState]:
        return [each for each in self.team.states.values() if each.index in self._scenario.vehicles]

    def _in(self, *phases: Phase) -> list[VehicleState]:
        return [each for each in self._real() if each.phase in phases]

    def _silent(self) -> list[int]:
        return [index for index in self._scenario.vehicles if self.team.silent(index, self._now)]

    def _require_open(self) -> None:
        if self._base_order.order in FINAL:
            raise Refused(f"the flight is over: {self._base_order.reason}")

    def _require(self, *phases: Phase) -> None:
        self._require_open()
        problems = {
            each.index: each.fault or f"it is {each.phase.value}"
            for each in self._real()
            if each.fault or each.phase not in phases
        } | dict.fromkeys(self._silent(), "its pilot is not heard")
        if problems:
            lines = [f"{self._name(index)}: {problem}" for index, problem in sorted(problems.items())]
            mismatched_node = self.team.mismatched_node
            raise Refused(
                "\n".join(lines + [f"{mismatched_node} runs a different scenario"] * bool(mismatched_node))
            )

    def _proceed(self) -> None:
        """Move on when every vehicle has done as ordered, and back if one has failed to."""
        order = self._base_order.order
        count = len(self._scenario.vehicles)
        answered = self._now > self._base_order.time + ANSWER_TIMEOUT
        down = [
            f"{self._name(each.index)}: {each.fault or each.detail or f'it is {each.phase.value}'}"
            for each in self._in(*PARKED, *OUT_OF_HAND)
        ]
        if order is Order.ARM and len(self._in(Phase.ARMED, Phase.READY)) == count:
            self._order(Order.TAKE_OFF if self._starting else Order.WAIT)
        elif order is Order.ARM and answered and (down or self._silent() or self._cause_to_hold()):
            self._starting = False
            self._order(Order.DISARM, f"arming was called off. {'; '.join(down) or 'A pilot is in trouble'}")
        elif order is Order.DISARM and answered and not self._in(Phase.ARMING, Phase.ARMED):
            self._order(Order.WAIT, self._base_order.reason)
        elif order is Order.TAKE_OFF and len(self._in(Phase.READY)) == count:
            self._order(Order.FLY if self._starting else Order.WAIT)
        elif order is Order.TAKE_OFF and (down or self._in(Phase.LANDING)):
            self.land(f"the take-off was called off. {'; '.join(down) or 'A vehicle is landing'}")
        elif order is Order.FLY and not self._in(*ALOFT):
            self.land(f"no vehicle is left in flight. {'; '.join(down)}")

    def _guard(self) -> None:
        """Land the team for a breach or a lasting fault, and keep track of the fault that it holds for."""
        if not self._in(*ALOFT):
            self._fault = ""
            self._held = False
        elif breach := next(self._breaches(), ""):
            self.land(breach)
        elif fault := next(self._faults(), ""):
            self._fault_began = self._fault_began if self._fault else self._now
            self._fault = fault
            self._fault_seen = self._now
            if self._now >= self._fault_began + self._limits.land_after:
                self.land(fault)
        elif self._now > self._fault_seen + ALL_CLEAR:
            self._fault = ""

    def _cause_to_hold(self) -> str:
        """Say why the team should hold, if it should. A landing is a cause, as no planner knows its path."""
        landing = [f"{self._name(each.index)} is landing" for each in self._in(Phase.LANDING)]
        return self._fault or "asked to hold" * self._held or next(iter(landing), "")

    def _faults(self) -> Iterator[str]:
        """Yield the faults that the team holds for, and lands for if they last."""
        adrift = self.team.adrift(self._now)  # These come first, as the others' faults follow from theirs.
        for each in sorted(self.team.states.values(), key=lambda each: each not in adrift):
            name = self._name(each.index)
            silent = self.team.silent(each.index, self._now)
            if each.phase in OUT_OF_HAND:
                yield f"{name}: {each.detail}"
            elif silent and each.phase not in PARKED:
                yield f"{name}: {'the plant' if each.phase is Phase.SIMULATED else 'its pilot'} is silent"
            elif each.fault and each.phase in ALOFT:
                yield f"{name}: {each.fault}"

    def _breaches(self) -> Iterator[str]:
        """Yield what the team lands for at once. Simulated drones count, except in climbs and descents."""
        scenario = self._scenario
        now = self._now
        seen = [
            (each, each.position + each.velocity * min(max(now - each.time, 0), 2 * scenario.dt))
            for each in self.team.placed()
            if each.located and not self.team.silent(each.index, now)
        ]
        for each, position in seen:
            low, high = scenario.drones[each.index].limits.workspace
            beyond = np.maximum(low - position, position - high).max()
            if each.phase in ON_MISSION and beyond > self._limits.workspace_margin:
                yield f"{self._name(each.index)} is {beyond:.2f} m outside the workspace"
        for (one, here), (other, there) in itertools.combinations(seen, 2):
            phases = {one.phase, other.phase}
            if not phases & ({Phase.FLYING, Phase.HOLDING} if Phase.SIMULATED in phases else ALOFT):
                continue
            distance = math.dist(here * scenario.scale, there * scenario.scale)
            if distance < scenario.radii[one.index] + scenario.radii[other.index]:
                names = f"{self._name(one.index)} and {self._name(other.index)}"
                yield f"{names} are {distance:.2f} m apart, inside their safety distance"
