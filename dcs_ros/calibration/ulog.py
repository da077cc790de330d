"""Reads a multicopter's estimated state and commanded acceleration from PX4's ULog."""

import contextlib
import io
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.calibration.ground import ON_THE_GROUND
from dcs_ros.calibration.log import Track
from dcs_ros.errors import InputError
from dcs_ros.system.resources import require

MAX_BYTES = 2**30
USUAL_STEP = 0.1  # s, at which PX4 logs both topics by default
# The land detector sees a touchdown late, and a take-off while the thrust is still being ramped up.
BEFORE_LANDED = 2.0  # s
AFTER_LANDED = 1.0  # s
_MAGIC = b"ULog\x01\x12\x35"
_STATE = "vehicle_local_position"
_SETPOINT = "vehicle_local_position_setpoint"  # the position controller's output, with its feedback
_LANDED = "vehicle_land_detected"
_ACCELERATION = [f"acceleration[{axis}]" for axis in range(3)]
_NEEDED = {_STATE: ["timestamp", "x", "y", "z", "vx", "vy", "vz"], _SETPOINT: ["timestamp", *_ACCELERATION]}

Topic = dict[str, Array]


def is_ulog(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return path.suffix.lower() == ".ulg" or file.read(len(_MAGIC)) == _MAGIC
    return False


def read_ulog(path: Path, step: float | None = None) -> list[Track]:
    """Return the vehicle's track in east, north and up, with a row about every ``step`` seconds."""
    topics = _read_topics(path)
    logged = _seconds(topics[_STATE])
    stride = max(1, round((step or USUAL_STEP) / np.median(np.diff(logged))))
    state = {name: values[::stride] for name, values in topics[_STATE].items()}
    times = _seconds(state)
    positions = _east_north_up(state, ["x", "y", "z"])
    velocities = _east_north_up(state, ["vx", "vy", "vz"])
    left_out = {
        ON_THE_GROUND: _near_the_ground(times, topics.get(_LANDED)),
        "in which PX4's estimate was invalid or reset": _unreliable(state),
    }
    commands = _commands(times, topics[_SETPOINT])
    return [Track(path.stem, times, positions, velocities, commands, left_out)]


def _read_topics(path: Path) -> dict[str, Topic]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for a ULog.")
    require("pyulog", "ulog", "Reading a ULog")
    from pyulog import ULog

    try:
        # pyulog prints its warnings, and standard output is for the fit.
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):
            log = ULog(file, [_STATE, _SETPOINT, _LANDED])
    except Exception as error:  # A damaged log fails in struct, NumPy or the parser itself.
        raise InputError(f"{path}: cannot be read as a ULog: {error}") from None
    topics = {each.name: _in_order(each.data) for each in log.data_list if each.multi_id == 0}
    for name, fields in _NEEDED.items():
        if not set(fields) <= topics.get(name, {}).keys() or len(topics[name]["timestamp"]) < 2:
            raise InputError(
                f"{path}: it holds no {name} with {', '.join(fields[1:])}. "
                "Log a multicopter's flight in a mode that controls position, with a recent PX4."
            )
    return topics


def _in_order(topic: Topic) -> Topic:
    _, rows = np.unique(topic.get("timestamp", []), return_index=True)
    return {name: values[rows] for name, values in topic.items()}


def _seconds(topic: Topic) -> Vector:
    return 1e-6 * topic["timestamp"]


def _east_north_up(topic: Topic, north_east_down: list[str]) -> Matrix:
    with np.errstate(invalid="ignore"):
        north, east, down = (topic[name].astype(float) for name in north_east_down)
    return np.column_stack([east, north, -down])


def _commands(times: Vector, setpoint: Topic) -> Matrix:
    """Extrapolate the command to the middle of each step, since PX4 changes it many times in one.

    The later setpoints are not used. They answer the step's own noise, which would bias the fit.
    """
    stamps = _seconds(setpoint)
    axes = _east_north_up(setpoint, _ACCELERATION).T
    commands = np.column_stack([np.interp(times, stamps, axis, np.nan, np.nan) for axis in axes])
    # The controller publishes nothing in the modes that do without it.
    gaps = np.diff(stamps)
    inside = (np.searchsorted(stamps, times) - 1).clip(0, len(gaps) - 1)
    commands[gaps[inside] > 1.5 * np.median(gaps)] = np.nan
    return commands + np.diff(commands, axis=0, prepend=commands[:1]) / 2


def _near_the_ground(times: Vector, detector: Topic | None) -> Mask:
    near = np.zeros(len(times), bool)
    if detector and "landed" in detector:
        stamps = _seconds(detector)
        down = (detector["landed"] != 0) | (detector.get("ground_contact", 0) != 0)
        for first, last in zip(stamps[down], np.r_[stamps[1:], np.inf][down], strict=True):
            near[slice(*np.searchsorted(times, [first - BEFORE_LANDED, last + AFTER_LANDED]))] = True
    return near


def _unreliable(state: Topic) -> Mask:
    unreliable = np.zeros(len(state["timestamp"]), bool)
    for name, values in state.items():
        if name in ("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"):
            unreliable |= values == 0
        elif name in ("xy_reset_counter", "z_reset_counter", "vxy_reset_counter", "vz_reset_counter"):
            unreliable[1:] |= values[1:] != values[:-1]
    return unreliable
