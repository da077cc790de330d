"""Estimates with their confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True)
class Proportion:
    """A rate with its Clopper-Pearson interval, which holds even for a count of zero."""

    count: int
    trials: int
    rate: float | None  # None with no trials
    low: float
    high: float

    @classmethod
    def of(cls, count: int, trials: int) -> "Proportion":
        low = float(betaincinv(count, trials - count + 1, _TAIL)) if count else 0.0
        high = float(betaincinv(count + 1, trials - count, 1 - _TAIL)) if count < trials else 1.0
        return cls(count, trials, count / trials if trials else None, low, high)


@dataclass(frozen=True)
class Sample:
    """The statistics of a sample, with Student's interval for the mean if it has two values or more."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None
    median: float | None = None
    greatest: float | None = None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Sample":
        if not values:
            return cls()
        count = len(values)
        mean = float(np.mean(values))
        low = None
        high = None
        if count > 1:
            half = float(stdtrit(count - 1, 1 - _TAIL) * np.std(values, ddof=1) / np.sqrt(count))
            low, high = mean - half, mean + half
        return cls(mean, low, high, float(np.median(values)), max(values))
