"""A fit as the blocks of a scenario file."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dcs_ros.calibration.fit import Fit
from dcs_ros.calibration.log import Log

Blocks = dict[str, dict[str, Any]]

HEADROOM = 1.2  # The wind's allowance is this factor on the fitted wind,
LEAST_ALLOWANCE = 1.0  # or this many m/s if that is more.


def blocks_of(fit: Fit, log: Log) -> Blocks:
    """Return ``noise`` and ``inner_loop``, and also ``sensor`` and ``wind`` if the log shows them."""
    # A scenario's two noises are independent. Widened by this factor, they bound a correlated pair.
    widening = np.sqrt(1 + fit.of("correlation"))
    blocks: Blocks = {
        "noise": {part: _rounded(widening * fit.of(f"{part}_noise")) for part in ("position", "velocity")},
        "inner_loop": {"lag": _rounded(fit.of("lag").round(3))},
    }
    latency = round(fit.axes[0].latency, 3)
    drag = fit.axes[0].drag
    if fit.of("position_sensor").any() or latency or not log.has_velocity:
        parts = ("position", "velocity")[: 1 + log.has_velocity]
        blocks["sensor"] = {part: _rounded(fit.of(f"{part}_sensor")) for part in parts} | {"latency": latency}
    if drag:
        wind = (fit.of("push") / drag).round(2) + 0.0
        allowance = round(max(HEADROOM * float(np.abs(wind).max()), LEAST_ALLOWANCE), 1)
        blocks["wind"] = {"velocity": wind.tolist(), "drag": round(drag, 3), "allowance": allowance}
        if time := fit.axes[0].gust_time:
            blocks["wind"]["gusts"] = {"std": _rounded(fit.of("gust") / drag), "time": _rounded([time])}
    return blocks


def _rounded(values: Iterable[float]) -> float | list[float]:
    rounded = [float(f"{value:.3g}") for value in values]
    return rounded if len(set(rounded)) > 1 else rounded[0]


def flow(block: dict[str, Any]) -> str:
    """A block as one line of YAML. Numbers have no exponent, which some readers of YAML take for text."""

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return flow(value)
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return np.format_float_positional(value, trim="-")

    return f"{{{', '.join(f'{key}: {written(value)}' for key, value in block.items())}}}"
