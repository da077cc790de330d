"""The MAVLink messages that a vehicle can report. They are north-east-down, and forward-right-down."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from pymap3d import enu2geodetic
from pymavlink.dialects.v20 import ardupilotmega as mav
from transforms3d.euler import quat2euler

from dcs_ros.arrays import Vector
from dcs_ros.hil.airframe import Measurement
from dcs_ros.hil.faults import Fault
from dcs_ros.scenario.hardware import SiteSpec

if TYPE_CHECKING:
    from dcs_ros.hil.mavlink import MavlinkVehicle

Report = Callable[["MavlinkVehicle"], Any]

# This serves where the scenario has none. It is not at sea level, so a height taken for an altitude shows.
USUAL_SITE = SiteSpec(latitude=47.0, longitude=8.0, altitude=400.0)
_SENSORS = (
    mav.MAV_SYS_STATUS_SENSOR_3D_GYRO
    | mav.MAV_SYS_STATUS_SENSOR_3D_ACCEL
    | mav.MAV_SYS_STATUS_SENSOR_3D_MAG
    | mav.MAV_SYS_STATUS_SENSOR_GPS
    | mav.MAV_SYS_STATUS_SENSOR_BATTERY
    | mav.MAV_SYS_STATUS_AHRS
    | mav.MAV_SYS_STATUS_PREARM_CHECK
)


def swap_frame(vector: Vector) -> Vector:
    """Convert east-north-up to north-east-down, or back."""
    return np.array([vector[1], vector[0], -vector[2]])


def altitude(vehicle: "MavlinkVehicle", height: float) -> float:
    """Return the altitude above sea level [m] of a height in the vehicle's own frame."""
    return float(vehicle.site.altitude + vehicle.airframe.origin[2] + height)


def _on_globe(vehicle: "MavlinkVehicle", position: Vector) -> tuple[int, int, int]:
    site = vehicle.site
    east, north, _ = position + vehicle.airframe.origin
    latitude, longitude, _ = enu2geodetic(east, north, 0.0, site.latitude, site.longitude, site.altitude)
    return _whole(latitude * 1e7), _whole(longitude * 1e7), _whole(altitude(vehicle, position[2]) * 1e3)


def _whole(value: float, bits: int = 32) -> int:
    largest = 2 ** (bits - 1) - 1
    return round(min(max(value, -largest), largest))


def _attitude(seen: Measurement) -> tuple[float, float, float, float]:
    """The quaternion (w, x, y, z)."""
    x, y, z, w = (seen.orientation * math.sqrt(0.5)).tolist()
    return w + z, x + y, x - y, w - z


def _heartbeat(vehicle: "MavlinkVehicle") -> Any:
    flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * vehicle.armed
    state = mav.MAV_STATE_ACTIVE if vehicle.armed else mav.MAV_STATE_STANDBY
    if Fault.KILL in vehicle.faults and vehicle.AUTOPILOT == mav.MAV_AUTOPILOT_PX4:
        state = mav.MAV_STATE_FLIGHT_TERMINATION
    mode = vehicle.MODES[vehicle.mode]
    return mav.MAVLink_heartbeat_message(mav.MAV_TYPE_QUADROTOR, vehicle.AUTOPILOT, flags, mode, state, 3)


def _status(vehicle: "MavlinkVehicle") -> Any:
    unfit = not vehicle.armed and Fault.KILL in vehicle.faults
    healthy = _SENSORS & ~(mav.MAV_SYS_STATUS_PREARM_CHECK * unfit)
    healthy &= ~(mav.MAV_SYS_STATUS_SENSOR_BATTERY * vehicle.battery_unhealthy)
    percent = round(100 * vehicle.charge)
    return mav.MAVLink_sys_status_message(_SENSORS, _SENSORS, healthy, 0, 16800, -1, percent, *[0] * 6)


def _solution(vehicle: "MavlinkVehicle") -> int:
    """Return the estimator's flags, which are the same bits in both autopilots' messages."""
    unaided = mav.ESTIMATOR_ATTITUDE | mav.ESTIMATOR_VELOCITY_VERT | mav.ESTIMATOR_POS_VERT_ABS
    aided = mav.ESTIMATOR_VELOCITY_HORIZ | mav.ESTIMATOR_POS_HORIZ_REL | mav.ESTIMATOR_POS_HORIZ_ABS
    return int(unaided | (mav.ESTIMATOR_CONST_POS_MODE if vehicle.airframe.estimator.wandering else aided))


def _estimator_status(vehicle: "MavlinkVehicle") -> Any:
    deviation = vehicle.airframe.estimator.accuracy
    stamp = round(vehicle.time * 1e6)
    return mav.MAVLink_estimator_status_message(stamp, _solution(vehicle), *[0.1] * 6, deviation, deviation)


def _ekf_status(vehicle: "MavlinkVehicle") -> Any:
    return mav.MAVLink_ekf_status_report_message(_solution(vehicle), *[0.1] * 5)


def _receiver(vehicle: "MavlinkVehicle") -> Any:
    """Report the satellite receiver, which is as accurate as the estimate."""
    accuracy = _whole(vehicle.airframe.estimator.accuracy * 1e3)
    place = _on_globe(vehicle, vehicle.airframe.position)
    return mav.MAVLink_gps_raw_int_message(
        round(vehicle.time * 1e6),
        mav.GPS_FIX_TYPE_RTK_FIXED,
        *place,
        100,
        100,
        0,
        0,
        20,
        h_acc=accuracy,
        v_acc=accuracy,
    )


def _extended_state(vehicle: "MavlinkVehicle") -> Any:
    return mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_UNDEFINED, vehicle.landed_state)


def _version(vehicle: "MavlinkVehicle") -> Any:
    able = mav.MAV_PROTOCOL_CAPABILITY_MAVLINK2 | mav.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_LOCAL_NED
    major, minor = vehicle.VERSION
    release = major << 24 | minor << 16 | mav.FIRMWARE_VERSION_TYPE_OFFICIAL
    return mav.MAVLink_autopilot_version_message(able, release, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)


def _home(vehicle: "MavlinkVehicle") -> Any:
    home = vehicle.airframe.home
    return mav.MAVLink_home_position_message(
        *_on_globe(vehicle, home), *swap_frame(home), [1, 0, 0, 0], 0, 0, 0
    )


def _origin(vehicle: "MavlinkVehicle") -> Any:
    return mav.MAVLink_gps_global_origin_message(*_on_globe(vehicle, np.zeros(3)))


def _measured(report: Callable[["MavlinkVehicle", int, Measurement], Any]) -> Report:
    def stamped(vehicle: "MavlinkVehicle") -> Any:
        seen = vehicle.measurement()
        taken = max(vehicle.time - vehicle.airframe.latency, 0)
        return seen and report(vehicle, round(taken * 1e3), seen)

    return stamped


@_measured
def _local_position(vehicle: "MavlinkVehicle", stamp: int, seen: Measurement) -> Any:
    return mav.MAVLink_local_position_ned_message(
        stamp, *swap_frame(seen.position), *swap_frame(seen.velocity)
    )


@_measured
def _global_position(vehicle: "MavlinkVehicle", stamp: int, seen: Measurement) -> Any:
    above_home = _whole((seen.position[2] - vehicle.airframe.home[2]) * 1e3)
    velocity = [_whole(speed * 100, bits=16) for speed in swap_frame(seen.velocity)]
    heading = round(math.degrees(quat2euler(_attitude(seen))[2]) * 100) % 36000
    return mav.MAVLink_global_position_int_message(
        stamp, *_on_globe(vehicle, seen.position), above_home, *velocity, heading
    )


@_measured
def _euler_angles(vehicle: "MavlinkVehicle", stamp: int, seen: Measurement) -> Any:
    return mav.MAVLink_attitude_message(stamp, *quat2euler(_attitude(seen)), *seen.rate * [1, -1, -1])


@_measured
def _quaternion(vehicle: "MavlinkVehicle", stamp: int, seen: Measurement) -> Any:
    return mav.MAVLink_attitude_quaternion_message(stamp, *_attitude(seen), *seen.rate * [1, -1, -1])


@_measured
def _odometry(vehicle: "MavlinkVehicle", stamp: int, seen: Measurement) -> Any:
    estimator = vehicle.airframe.estimator
    unknown = [math.nan] * 21
    covariance = np.array(unknown)
    variances = vehicle.airframe.position_covariance.diagonal() + estimator.accuracy**2
    covariance[[0, 6, 11]] = abs(swap_frame(variances))
    return mav.MAVLink_odometry_message(
        stamp * 1000,
        mav.MAV_FRAME_LOCAL_NED,
        mav.MAV_FRAME_LOCAL_NED,
        *swap_frame(seen.position),
        _attitude(seen),
        *swap_frame(seen.velocity),
        *seen.rate * [1, -1, -1],
        covariance.tolist(),
        unknown,
        estimator.resets % 256,
        mav.MAV_ESTIMATOR_TYPE_AUTOPILOT,
    )


REPORTS: dict[int, Report] = {
    mav.MAVLINK_MSG_ID_HEARTBEAT: _heartbeat,
    mav.MAVLINK_MSG_ID_SYS_STATUS: _status,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: _extended_state,
    mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION: _version,
    mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS: _estimator_status,
    mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: _ekf_status,
    mav.MAVLINK_MSG_ID_GPS_RAW_INT: _receiver,
    mav.MAVLINK_MSG_ID_ODOMETRY: _odometry,
    mav.MAVLINK_MSG_ID_HOME_POSITION: _home,
    mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN: _origin,
    mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: _local_position,
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: _global_position,
    mav.MAVLINK_MSG_ID_ATTITUDE: _euler_angles,
    mav.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: _quaternion,
}
