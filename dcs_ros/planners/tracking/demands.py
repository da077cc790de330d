"""Finds where a reference asks more of a drone than its limits allow."""

from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Mask, Vector
from dcs_ros.models.reference import Reference
from dcs_ros.scenario import Drone, Scenario

WINDOW = 0.5  # s over which a turn is measured, since a drone may round a corner


def accelerations(reference: Reference, times: Vector) -> Vector:
    """The mean acceleration [m/s²] on each axis within a WINDOW round each of the ``times``."""
    half = WINDOW / 2
    return (
        np.asarray(reference.at(times + half) - 2 * reference.at(times) + reference.at(times - half))
        / half**2
    )


def beyond_limits(scenario: Scenario, drone: Drone) -> Iterator[str]:
    """Say for each limit where the drone's reference first breaks it, and how far it does at worst."""
    reference = drone.reference
    if reference is None:
        return
    limits = drone.limits
    times = reference.times
    velocities = np.abs(np.diff(reference.positions, axis=0)) / np.diff(times)[:, None]
    speeds = np.linalg.norm(velocities, axis=1, keepdims=True)
    # It bends only at its points. At the first, the drone's own start counts, and not the reference.
    corners = times[times >= WINDOW / 2]
    for key, unit, begins, ends, values, bounds in (
        ("speed", "m/s", times[:-1], times[1:], speeds, limits.norm_speed),
        ("velocity", "m/s", times[:-1], times[1:], velocities, limits.speed),
        (
            "acceleration",
            "m/s²",
            corners,
            corners,
            np.abs(accelerations(reference, corners)),
            limits.acceleration,
        ),
    ):
        beyond = np.where(values > bounds * (1 + 1e-6), values, 0.0)
        if key == "velocity":  # What breaks the limit on the norm has been told already.
            beyond *= limits.speed < limits.norm_speed
        if beyond.any():
            when = _when(beyond.max(axis=1) > 0, begins, ends)
            needed = f"it needs up to {beyond.max():.3g} {unit}, beyond limits.{key}"
            yield f"cannot follow its reference {when}: {needed}."
    low, high = limits.workspace
    outside = ((reference.positions < low - 1e-9) | (reference.positions > high + 1e-9)).any(axis=1)
    if outside.any():
        yield f"cannot follow its reference {_when(outside, times, times)}: it is outside limits.workspace."
    if reference.end > scenario.duration:
        yield f"cannot follow its reference to its end at {reference.end:g} s within the duration."


def _when(marked: Mask, begins: Vector, ends: Vector) -> str:
    """The time of the first run of ``marked`` entries, and how many more there are."""
    firsts, lasts = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    begin, end = begins[firsts[0]], ends[lasts[0] - 1]
    more = len(firsts) - 1
    first = f"at {begin:g} s" if begin == end else f"from {begin:g} to {end:g} s"
    return first + f", and {more:,} more time{'s' * (more > 1)}" * bool(more)
