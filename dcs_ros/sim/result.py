"""The outcome of a flight."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from dcs_ros.arrays import Array, Vector

FlightStatus = Literal["arrived", "timeout", "collision", "aborted"]


@dataclass(frozen=True, eq=False)
class Flight:
    """The outcome of a flight. Arrays are indexed by step, by drone in the scenario's order, and by axis."""

    status: FlightStatus
    reason: str  # why, unless the team arrived
    seed: int
    arrival_time: float | None
    min_separation: float | None  # None for a single drone
    min_clearance: float | None  # from a centre to an obstacle's surface; None with no obstacles
    steps: int
    uncertified_steps: int  # summed over drones
    cpu_ms_per_drone_step: float
    times: Vector
    positions: Array
    velocities: Array
    accelerations: Array  # commanded, from each step to the next
    position_covariances: Array  # as planned, half a horizon before each step
    separations: Vector  # the least over each step
    missed_waypoints: tuple[str, ...] = ()
    uncertified_by_cause: Mapping[str, int] = field(default_factory=dict)
    surprises: tuple[str, ...] = ()  # each obstacle that a drone first sensed too near to keep clear of
    tracking_error_rms: float | None = None  # m from the references; None if there were none
    tracking_error_max: float | None = None
    tracking_misses: str = ""  # one line, if any drone was beyond ``goal_tolerance`` of its reference


def misses_in(summary: Mapping[str, Any]) -> list[str]:
    """A line on the waypoints that a flight missed, and one on its references, as far as it missed any."""
    waypoints = [str(miss) for miss in summary.get("missed_waypoints", ())]
    if len(waypoints) > 1:
        waypoints = [f"{len(waypoints):,} waypoints were missed; first, {waypoints[0]}"]
    return [line for line in (*waypoints, summary.get("tracking_misses")) if line]
