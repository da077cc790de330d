"""Finds what speaks against a fit: values that no multicopter has, or residuals that are not noise.

The thresholds are on the size of a misfit and not on its significance. No real vehicle is exactly the model,
so a long enough log would fail any test of significance.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.calibration.fit import Fit, fit_log
from dcs_ros.calibration.likelihood import AxisLikelihood, AxisModel, settled
from dcs_ros.calibration.log import Log
from dcs_ros.errors import InputError

GREATEST_CORRELATION = 0.5
GREATEST_SHARE = 0.5  # of the squared residuals, in the worst hundredth of the steps; 0.08 if Gaussian
# With little noise, the residuals are the vehicle's own nonlinearity, which is neither white nor Gaussian.
# The fit is still the best of its kind, so residuals under these sizes [m, m/s] are not held against it.
LEAST_JUMP = (0.03, 0.3)
LEAST_DEVIATION = (0.003, 0.03)
LEAST_EXCITATION = 0.1  # m/s², the deviation of the commands below which a lag over USUAL_LAG is not believed
USUAL_LAG = 0.3  # s
GREATEST_LAG = 1.0  # s
GREATEST_DRAG = 3.0  # 1/s
GREATEST_PUSH = 5.0  # m/s²
GREATEST_WIND = (15.0, 15.0, 8.0)  # m/s on each axis
GREATEST_NOISE = 3.0  # m/s in a second; a step's noise grows with the root of its length
_CHECK_COMMANDS = "Check that the commands are accelerations in m/s², in the positions' frame, with z up."
_CUT = "Cut out any time on the ground or in a hand, with --start and --end."


def believable_fit(log: Log, origin: Path, *, late: bool) -> Fit:
    """Fit the log, or raise InputError with the likeliest cause of a fit that should not be believed."""

    def refuse(objections: Iterator[str]) -> None:
        if cause := next(objections, None):
            raise InputError(f"{origin}: no believable fit: {cause}")

    refuse(_of_commands(log))
    fit = fit_log(log, late=late)
    residuals = [AxisLikelihood(log, axis).innovations(model) for axis, model in enumerate(fit.axes)]
    for axis, errors in enumerate(residuals):
        refuse(_of_jumps(errors, log, axis))
    for axis, model in enumerate(fit.axes):
        refuse(_of_values(model, log, axis))
    for axis, errors in enumerate(residuals):
        refuse(_of_patterns(errors, log, axis))
    return fit


def _of_commands(log: Log) -> Iterator[str]:
    commands = np.concatenate(log.stretches)[:, 2]
    if not np.ptp(commands, axis=0).any():
        yield "the commands never change, so this is not a controlled flight. Log the commanded acceleration."
    if log.dimension == 3 and abs(mean := commands[:, 2].mean()) > GREATEST_PUSH:
        yield f"az is {mean:.1f} m/s² on average. If it includes gravity, subtract that. {_CUT}"


def _of_values(model: AxisModel, log: Log, axis: int) -> Iterator[str]:
    name = "xyz"[axis]
    wind = model.push / model.drag if model.drag else 0.0
    noise = max(model.velocity_noise, model.position_noise / log.dt)
    excitation = np.concatenate(log.stretches)[:, 2, axis].std()
    if model.lag > USUAL_LAG and excitation < LEAST_EXCITATION:
        yield (
            f"in {log.steps} steps of flight a{name} varies by only {excitation:.2g} m/s², too little to "
            "show how the vehicle answers it. Fly briskly, and on every axis."
        )
    if model.lag > GREATEST_LAG:
        yield f"the vehicle hardly follows a{name}: the lag would be {model.lag:.1f} s. {_CHECK_COMMANDS}"
    if noise > GREATEST_NOISE * np.sqrt(log.dt):
        yield (
            f"the motion in {name} is {noise:.2g} m/s from the model's in every step. "
            "Check the units, which are m, m/s and m/s² unless a heading names others."
        )
    if abs(model.push) > GREATEST_PUSH or abs(wind) > GREATEST_WIND[axis]:
        yield (
            f"a{name} is off by a steady {-model.push:.2g} m/s², which would take a wind of {wind:.0f} m/s. "
            f"{_CUT} {_CHECK_COMMANDS}"
        )
    if model.drag > GREATEST_DRAG:
        yield f"the drag would be {model.drag:.1f} 1/s, ten times a multicopter's. {_CHECK_COMMANDS}"


def _of_jumps(residuals: Matrix, log: Log, axis: int) -> Iterator[str]:
    for part, errors, least in zip(("", "v"), residuals.T, LEAST_JUMP, strict=False):
        squares = np.where(settled(log), errors**2, 0.0)
        worst = np.sort(squares)[-max(1, log.steps // 100) :]
        if worst[-1] > least**2 and worst.sum() > GREATEST_SHARE * squares.sum():
            row = int(squares.argmax())
            name = part + "xyz"[axis]
            yield (
                f"a few rows make most of the error. The worst is {log.place(row)}, where {name} "
                f"jumps by {abs(errors[row]):.2g} m{'/s' * bool(part)}, as in a bump or a fault of tracking. "
                "Delete those rows, or leave them out with --start or --end."
            )


def _of_patterns(residuals: Matrix, log: Log, axis: int) -> Iterator[str]:
    """If the model is right, an innovation is independent of everything before it."""
    name = "xyz"[axis]
    rows = np.flatnonzero(settled(log))
    _, velocities, commands = np.concatenate(log.stretches)[rows - 1, :, axis].T
    threshold = max(GREATEST_CORRELATION, 5 / np.sqrt(len(rows)))
    for part, errors, least in zip(("", "v"), residuals.T, LEAST_DEVIATION, strict=False):
        suspects = {
            f"a{name}": (commands, _CHECK_COMMANDS),
            f"v{name}": (velocities, "Check that the velocities are in the positions' frame and units."),
            "that of the step before": (
                errors[rows - 1],
                "A slow force acts that the model lacks, and noise of this size would understate it.",
            ),
        }
        for suspect, (values, advice) in suspects.items():
            correlation = _correlation(errors[rows], values)
            if errors[rows].std() > least and abs(correlation) > threshold:
                yield (
                    f"the error in {part}{name} is not noise: its correlation with {suspect} is "
                    f"{correlation:.2f}. {advice}"
                )


def _correlation(first: Vector, second: Vector) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if first.std() and second.std() else 0.0
