"""The most likely model for a log, with no effect in it that the log does not show."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

from dcs_ros.arrays import Vector
from dcs_ros.calibration.likelihood import AxisLikelihood, AxisModel
from dcs_ros.calibration.log import Log
from dcs_ros.scenario.sensing import USUAL_DRAG

SIGNIFICANCE = 1e-3  # the chance of keeping an effect that is not there
DRAG_SPREAD = 0.3  # 1/s; a loose prior, for logs of hovering, which cannot tell drag from wind
LEAST_DRAG = 0.05  # 1/s; the wind is the push divided by the drag
_DEVIATIONS = AxisModel._fields[:4]
_GUSTS = ("gust", "gust_time")
_LOGARITHMIC = (*_DEVIATIONS, *_GUSTS)  # These are searched by their logarithms.
GUST_TIMES = (5, 300)  # steps. A quicker gust is noise, and a slower one is the wind
_SHARED = ("drag", "latency", "correlation", "gust_time")  # by all axes
# The effects that may be absent, in the order in which they are tested.
_EFFECTS = (
    ("latency",),
    ("position_sensor", "velocity_sensor"),
    ("correlation",),
    ("lag",),
    _GUSTS,
    ("push",),
    ("drag",),
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model for each axis, with its deviance: −2 log-likelihood, less a constant."""

    axes: tuple[AxisModel, ...]
    deviance: float

    def of(self, name: str) -> Vector:
        """A field of AxisModel, on each axis."""
        return np.array([getattr(axis, name) for axis in self.axes])


def fit_log(log: Log, *, late: bool) -> Fit:
    """Fit the full model, then drop each effect that a likelihood-ratio test finds no sign of.

    With ``late``, the rows are measurements, which may be older than their time says.
    """
    search = _Search(log)
    unseen = ["latency"] * (not late) + ["velocity_sensor", "correlation"] * (not log.has_velocity)
    every = [name for name in AxisModel._fields if name not in unseen]
    best, free = _simplest(search, [name for name in every if name not in _GUSTS], log)
    # Most logs have no gusts, and the search is much slower with them, so they are tried last.
    gusty = search.run([name for name in every if name in (*free, *_GUSTS, "drag")], best)
    if best.deviance - gusty.deviance < chdtri(log.dimension + 2, SIGNIFICANCE):
        return best
    return _simplest(search, every, log, gusty)[0]


def _simplest(
    search: "_Search", free: list[str], log: Log, start: Fit | None = None
) -> tuple[Fit, list[str]]:
    """Fit the fields ``free``, and drop the effects among them that make no difference. Return those left
    too.
    """
    best = search.run(free, start or search.guess)
    for effect in _EFFECTS:
        tested = [name for name in effect if name in free]
        if not tested or ("drag" in tested and ("push" in free or "gust" in free)):
            continue
        fewer = [name for name in free if name not in tested]
        simpler = search.run(fewer, best)
        freedom = sum(1 if name in _SHARED else log.dimension for name in tested)
        if simpler.deviance - best.deviance < chdtri(freedom, SIGNIFICANCE):
            best = simpler
            free = fewer
    return best, free


class _Search:
    """Maximises the likelihood of a log over chosen fields of the model, by L-BFGS-B."""

    def __init__(self, log: Log) -> None:
        self._axes = [AxisLikelihood(log, axis) for axis in range(log.dimension)]
        dt = log.dt
        # A step of the search changes one axis at a time.
        self._deviance = lru_cache(maxsize=64)(lambda axis, model: self._axes[axis].deviance(model))
        kick = _kick(log)
        guess = AxisModel(
            kick * dt / 8,
            kick / 2,
            kick * dt / 8,
            kick / 4,
            dt / 2,
            0.0,
            USUAL_DRAG,
            dt / 4,
            0.0,
            kick / dt / 2,
            20 * dt,
        )
        self.guess = Fit((guess,) * log.dimension, np.inf)
        # Each unit changes the innovations by about their own size, which keeps the search well conditioned.
        self._units = {"lag": dt / 2, "push": kick / dt, "drag": kick / dt, "latency": dt / 2}
        self._units["correlation"] = 1.0
        self._ranges = {
            name: (1e-2 * getattr(guess, name), 1e2 * getattr(guess, name)) for name in (*_DEVIATIONS, "gust")
        }
        self._ranges |= {"lag": (0, 2.0), "push": (-20, 20), "drag": (LEAST_DRAG, 5), "latency": (0, 5 * dt)}
        self._ranges["correlation"] = (0, 0.99)
        self._ranges["gust_time"] = (GUST_TIMES[0] * dt, GUST_TIMES[1] * dt)

    def run(self, free: list[str], start: Fit) -> Fit:
        """The best model in which all but the ``free`` fields are zero."""
        axes = range(len(self._axes))
        slots = [(name, axis) for name in free for axis in ([0] if name in _SHARED else axes)]

        def models(point: Vector) -> tuple[AxisModel, ...]:
            values = {slot: self._value(slot[0], x) for slot, x in zip(slots, point.tolist(), strict=True)}
            return tuple(
                AxisModel(
                    *(values.get((name, 0 if name in _SHARED else axis), 0.0) for name in AxisModel._fields)
                )
                for axis in axes
            )

        def deviance(point: Vector) -> float:
            tried = models(point)
            prior = ((tried[0].drag - USUAL_DRAG) / DRAG_SPREAD) ** 2
            return (prior + sum(self._deviance(*pair) for pair in enumerate(tried))) / count

        count = self._axes[0].count
        first = [self._coordinate(name, self._first_value(start.axes[axis], name)) for name, axis in slots]
        bounds = [[self._coordinate(name, end) for end in self._ranges[name]] for name, _ in slots]
        options = {"eps": 1e-5, "ftol": 1e-3 / count / 50, "gtol": 1 / count, "maxcor": 30}
        options["maxiter"] = 60  # A log that suits the model takes fewer. One that does not would wander.
        found = minimize(deviance, first, method="L-BFGS-B", bounds=bounds, options=options)
        return Fit(models(found.x), found.fun * count)

    def _first_value(self, start: AxisModel, name: str) -> float:
        """The value to search from. A field that ``start`` lacks, and that cannot be zero, begins at its
        guess.
        """
        lacking = getattr(self.guess.axes[0], name) if name in (*_LOGARITHMIC, "drag") else 0.0
        return float(getattr(start, name) or lacking)

    def _coordinate(self, name: str, value: float) -> float:
        return float(np.log(value)) if name in _LOGARITHMIC else value / self._units[name]

    def _value(self, name: str, coordinate: float) -> float:
        return float(np.exp(coordinate)) if name in _LOGARITHMIC else coordinate * self._units[name]


def _kick(log: Log) -> float:
    """The size [m/s] of the change of velocity in a step that the commands leave unexplained."""
    errors = []
    for stretch in log.stretches:
        positions, velocities, commands = stretch.swapaxes(0, 1)
        if log.has_velocity:
            errors.append(np.diff(velocities, axis=0) - log.dt * commands[:-1])
        else:
            errors.append(
                np.diff(positions, 2, axis=0) / log.dt - log.dt * (commands[:-2] + commands[1:-1]) / 2
            )
    return max(float(np.sqrt(np.mean(np.concatenate(errors) ** 2))), 1e-4)
