"""A plan's mean paths as the piecewise polynomials that Crazyswarm uploads to a Crazyflie."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline

from dcs_ros.arrays import Array, Vector
from dcs_ros.results import written_whole
from dcs_ros.scenario import Scenario
from dcs_ros.view.recording import Recording
from dcs_ros.view.separation import safety_distance, separations

# The firmware has 4096 bytes for trajectories, and a piece is a duration and 4 × 8 coefficients, as floats.
COEFFICIENTS = 8
MAX_PIECES = 4096 // (4 * (1 + 4 * COEFFICIENTS))
HEADER = ",".join(
    ["duration", *(f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(COEFFICIENTS))]
)
# A plan's acceleration jumps at each step, which no quadrotor's can. This is the least degree that keeps it
# continuous; higher ones ring more.
DEGREE = 3
SAMPLES_PER_STEP = 10
NO_FEEDBACK = (
    "these are the mean paths alone. The plan's feedback is dropped, and with it the planned covariance and "
    "the risk bound: how closely a drone follows is now up to its own controller."
)


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Every drone's path as polynomial pieces of equal duration."""

    duration: float  # s, of each piece
    coefficients: Array  # by drone, piece, axis (x, y, z, yaw) and rising power of the time within the piece
    deviation: float  # m, the furthest that they stray from the means
    warnings: tuple[str, ...]


def fit_polynomials(plan: Recording, height: float) -> Polynomials:
    """Fit least-squares splines with the plan's ends. A planar plan is flown at ``height`` [m]."""
    trajectory = plan.trajectory
    steps = plan.steps - 1
    pieces = min(max(steps, 2), MAX_PIECES)  # Crazyswarm cannot load a file of one row.
    breaks = np.linspace(0, trajectory.times[-1], pieces + 1)
    times = np.linspace(0, breaks[-1], SAMPLES_PER_STEP * steps + 1)
    means = CubicHermiteSpline(trajectory.times, trajectory.positions, trajectory.velocities)(times)
    spline = _fit(breaks, times, means, trajectory.velocities[[0, -1]])
    coefficients = np.zeros((means.shape[1], pieces, 4, COEFFICIENTS))
    for power in range(DEGREE + 1):
        coefficients[:, :, :3, power] = spline(breaks[:-1], power).swapaxes(0, 1) / math.factorial(power)
    coefficients[:, :, 2, 0] += height if plan.scenario.dimension == 2 else 0
    positions = spline(times)
    return Polynomials(
        duration=float(breaks[1]),
        coefficients=coefficients,
        deviation=float(np.linalg.norm(positions - means, axis=-1).max()),
        warnings=(NO_FEEDBACK, *_breaches(plan.scenario, times, positions, spline(breaks, 2))),
    )


def save_polynomials(polynomials: Polynomials, files: list[Path]) -> None:
    """Write each drone's pieces to its own CSV file."""
    for file, pieces in zip(files, polynomials.coefficients, strict=True):
        rows = np.c_[np.full(len(pieces), polynomials.duration), pieces.reshape(len(pieces), -1)]
        with written_whole(file) as draft:
            np.savetxt(draft, rows, "%.9g", ",", header=HEADER, comments="")


def _fit(breaks: Vector, times: Vector, points: Array, end_velocities: Array) -> BSpline:
    knots = np.r_[[breaks[0]] * DEGREE, breaks, [breaks[-1]] * DEGREE]
    basis = BSpline.design_matrix(times, knots, DEGREE).toarray()
    # The two control points at each end set the position and the velocity there.
    controls = np.zeros((basis.shape[1], *points.shape[1:]))
    reach = breaks[1] / DEGREE
    controls[:2] = points[0], points[0] + reach * end_velocities[0]
    controls[-2:] = points[-1] - reach * end_velocities[1], points[-1]
    left = (points - np.tensordot(basis, controls, 1)).reshape(len(times), -1)
    controls[2:-2] = np.linalg.lstsq(basis[:, 2:-2], left, rcond=None)[0].reshape(controls[2:-2].shape)
    return BSpline(knots, controls, DEGREE)


def _breaches(scenario: Scenario, times: Vector, positions: Array, accelerations: Array) -> list[str]:
    """Describe each constraint that the fitted paths break although the plan did not."""
    found = []
    if len(scenario.drones) > 1:
        least = separations(scenario, positions).min()
        name, limit = safety_distance(scenario)
        if least < limit - 1e-4:
            found.append(f"two fitted paths come within {least:.3f} m, less than the {name} ({limit:g} m).")
    for index, drone in enumerate(scenario.drones):
        for number, obstacle in enumerate(scenario.obstacles):
            if (clearance := obstacle.distance(positions[:, index], times).min()) < drone.radius - 1e-4:
                found.append(f"{drone.name}'s fitted path comes {clearance:.3f} m from obstacles[{number}].")
        if (ratio := (np.abs(accelerations[:, index]) / drone.limits.acceleration).max()) > 1.001:
            found.append(
                f"{drone.name}'s fitted path needs {ratio:.2f} times limits.acceleration. "
                f"Start all with a timescale of {math.ceil(100 * math.sqrt(ratio)) / 100:g} or more."
            )
    return found
