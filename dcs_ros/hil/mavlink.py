"""The MAVLink that PX4 and ArduCopter share: bytes in, packets out, with no socket."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.hil import telemetry
from dcs_ros.hil.control import TICK, Target
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.scenario import Scenario

ARRIVED = 0.1  # m below the height of a take-off
FORCE = 21196  # as the second parameter of a disarming, it is obeyed in the air
HOVER_LEARNING = 1.0  # s in the air, the time constant with which it learns the thrust that it hovers at
COMPONENT = mav.MAV_COMP_ID_AUTOPILOT1


def read_setpoint(message: Any) -> Target:
    """A ``SET_POSITION_TARGET_LOCAL_NED`` in east-north-up. What is masked or not finite is left free."""
    fields = ("x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz", None, "yaw")  # in the mask's order
    values = np.array([getattr(message, name) if name else math.nan for name in fields])
    values[np.isinf(values) | (message.type_mask >> np.arange(len(fields)) & 1).astype(bool)] = math.nan
    position, velocity, acceleration = map(telemetry.swap_frame, values[:9].reshape(3, 3))
    return Target(
        position, velocity, acceleration, None if np.isnan(values[10]) else math.pi / 2 - values[10]
    )


def asks_for_force(message: Any, target: Target) -> bool:
    return bool(
        message.type_mask & mav.POSITION_TARGET_TYPEMASK_FORCE_SET and np.isfinite(target.acceleration).any()
    )


@dataclass
class _Stream:
    interval: float  # s
    due: float


class MavlinkVehicle(Vehicle):
    """The base of the simulated autopilots. It decodes commands and setpoints, and streams telemetry."""

    FAULTS = frozenset(Fault) - {Fault.JOYSTICK}
    AUTOPILOT: ClassVar[int]
    VERSION: ClassVar[tuple[int, int]]
    MODES: ClassVar[Mapping[str, int]]  # the heartbeat's custom_mode
    RATES: ClassVar[Mapping[int, float]]  # Hz, of what is sent unasked
    REFUSAL: ClassVar[int]
    LACKS: ClassVar[frozenset[int]]  # messages that only the other autopilot has

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        super().__init__(scenario, index, seed)
        self.site = scenario.site or telemetry.USUAL_SITE
        self.battery_unhealthy = False  # what it says, whatever the charge
        self._codec = mav.MAVLink(self, self.spec.system_id, COMPONENT)
        self._codec.robust_parsing = True
        self._outbox: list[bytes] = []
        self._streams = {message: _Stream(1 / rate, 0.0) for message, rate in self.RATES.items()}
        self._commands_sent = Counter[int]()
        self._unlearned = 1.0  # the share of its error in thrust that it does not yet allow for
        self._said: dict[str, float] = {}

    def receive(self, data: bytes) -> None:
        if Fault.CUT in self.faults:
            return
        for message in self._codec.parse_buffer(data) or ():
            addressed = getattr(message, "target_system", 0) in (0, self.spec.system_id)
            if addressed and getattr(message, "target_component", 0) in (0, COMPONENT):
                self._handle(message)

    def transmit(self) -> list[bytes]:
        """The packets sent since the last call."""
        packets = self._outbox
        self._outbox = []
        return packets

    def write(self, packet: bytes) -> None:
        """Collect a packet from pymavlink's encoder, which takes this object for its file."""
        if Fault.CUT not in self.faults:
            self._outbox.append(bytes(packet))

    def step(self) -> None:
        super().step()
        self._unlearned *= 1.0 if self.landed else math.exp(-TICK / HOVER_LEARNING)
        for message, stream in self._streams.items():
            if self.time >= stream.due - 1e-9:
                stream.due = max(stream.due + stream.interval, self.time)
                self._report(message)

    @property
    def landed_state(self) -> int:
        if self.landed:
            return int(mav.MAV_LANDED_STATE_ON_GROUND)
        if self._taking_off():
            return int(mav.MAV_LANDED_STATE_TAKEOFF)
        return int(mav.MAV_LANDED_STATE_LANDING if self.mode == "LAND" else mav.MAV_LANDED_STATE_IN_AIR)

    def _thrust_ratio(self) -> float:
        return 1 + self._unlearned * (super()._thrust_ratio() - 1)

    @abstractmethod
    def _taking_off(self) -> bool: ...

    @abstractmethod
    def _on_setpoint(self, message: Any) -> None: ...

    @abstractmethod
    def _on_takeoff(self, altitude: float) -> int: ...

    @abstractmethod
    def _mode_of_command(self, main: float, sub: float) -> str | None:
        """The mode that the second and third parameters of ``MAV_CMD_DO_SET_MODE`` name."""

    @abstractmethod
    def _objection_to_arming(self) -> str | None: ...

    def _objection_to_mode(self, mode: str) -> str | None:
        return None

    def _handle(self, message: Any) -> None:
        kind = message.get_type()
        if kind == "SET_POSITION_TARGET_LOCAL_NED":
            self._on_setpoint(message)
        elif kind in ("COMMAND_LONG", "COMMAND_INT"):
            self._on_command(message)
        elif kind == "SET_MODE":
            self._ask_mode(next((m for m, n in self.MODES.items() if n == message.custom_mode), None))
        elif kind == "TIMESYNC" and message.tc1 == 0:
            self._codec.timesync_send(round(self.time * 1e9), message.ts1)
        elif kind in ("PARAM_REQUEST_LIST", "PARAM_REQUEST_READ", "PARAM_SET"):
            self._on_parameter(message)

    def _on_command(self, message: Any) -> None:
        if Fault.DROP_COMMANDS in self.faults:
            self._commands_sent[message.command] += 1
            if self._commands_sent[message.command] % 3:
                return
        result = self._obey(message)
        if Fault.DROP_ACKS not in self.faults:
            sender = message.get_srcSystem(), message.get_srcComponent()
            self._codec.command_ack_send(message.command, result, 0, 0, *sender)

    def _obey(self, message: Any) -> int:
        command = message.command
        first = message.param1
        second = message.param2
        if command == mav.MAV_CMD_COMPONENT_ARM_DISARM and first in (0, 1):
            return self._ask_arm() if first else self._ask_disarm(forced=second == FORCE)
        if command == mav.MAV_CMD_DO_SET_MODE:
            custom = math.isfinite(first) and int(first) & mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            return self._ask_mode(self._mode_of_command(second, message.param3) if custom else None)
        if command == mav.MAV_CMD_NAV_TAKEOFF:
            return self._on_takeoff(message.z if message.get_type() == "COMMAND_INT" else message.param7)
        if command == mav.MAV_CMD_NAV_LAND:
            return self._ask_mode("LAND")
        if command == mav.MAV_CMD_DO_FLIGHTTERMINATION and first > 0.5:
            return self._ask_disarm(forced=True)
        if command in (mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAV_CMD_REQUEST_MESSAGE):
            if first not in telemetry.REPORTS.keys() - self.LACKS:
                return int(mav.MAV_RESULT_DENIED)
            if command == mav.MAV_CMD_REQUEST_MESSAGE:
                self._report(int(first))
                return int(mav.MAV_RESULT_ACCEPTED)
            return self._ask_rate(int(first), 1e6 / second if second else self.RATES.get(int(first), 0))
        return int(mav.MAV_RESULT_UNSUPPORTED)

    def _ask_rate(self, message: int, rate: float) -> int:
        self._stream(message, rate)
        return int(mav.MAV_RESULT_ACCEPTED)

    def _ask_arm(self) -> int:
        if not self.armed:
            failing = "a pre-arm check fails" if self.faults & {Fault.REFUSE_ARM, Fault.KILL} else None
            if objection := failing or self._objection_to_arming():
                return self._deny(f"to arm: {objection}")
            self._set_armed(True)
        return int(mav.MAV_RESULT_ACCEPTED)

    def _ask_disarm(self, forced: bool) -> int:
        if self.armed and not (self.landed or forced):
            return self._deny("to disarm: not landed")
        self._set_armed(False, "forced" if forced else "")
        return int(mav.MAV_RESULT_ACCEPTED)

    def _ask_mode(self, mode: str | None) -> int:
        if mode is None:
            return self._deny("a mode that the rig does not have")
        if mode != self.mode:
            failing = "not available" if Fault.REFUSE_MODE in self.faults else None
            if objection := failing or self._objection_to_mode(mode):
                return self._deny(f"{mode}: {objection}")
            self._enter(mode)
        return int(mav.MAV_RESULT_ACCEPTED)

    def _deny(self, what: str) -> int:
        """Say why, but not again within a second: a stream of bad setpoints would flood the link."""
        if self.time - self._said.get(what, -math.inf) >= 1:
            self._said[what] = self.time
            self._refuse(what)
            self._codec.statustext_send(mav.MAV_SEVERITY_CRITICAL, f"Refused {what}".encode()[:50])
        return self.REFUSAL

    def _stream(self, message: int, rate: float) -> None:
        if rate > 0:
            self._streams[message] = _Stream(max(1 / rate, TICK), self.time)
        else:
            self._streams.pop(message, None)

    def _report(self, message: int) -> None:
        if report := telemetry.REPORTS[message](self):
            self._codec.send(report)

    def _on_parameter(self, message: Any) -> None:
        names = list(self.parameters)
        if message.get_type() == "PARAM_SET" and message.param_id in names:
            self.set_parameter(message.param_id, self._from_wire(message.param_id, message.param_value))
        asked = getattr(message, "param_index", -1)
        for index, name in enumerate(names):
            if index == asked or (asked == -1 and name == getattr(message, "param_id", name)):
                kind = mav.MAV_PARAM_TYPE_INT32 if self._is_integer(name) else mav.MAV_PARAM_TYPE_REAL32
                self._codec.param_value_send(name.encode(), self._to_wire(name), kind, len(names), index)

    def _is_integer(self, name: str) -> bool:
        return isinstance(self.PARAMETERS[name], int)

    def _to_wire(self, name: str) -> float:
        return float(self.parameters[name])

    def _from_wire(self, name: str, value: float) -> float:
        return value
