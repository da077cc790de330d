"""Confidence ellipsoids of Gaussians."""

from functools import cache

import numpy as np

from dcs_ros.arrays import Array
from dcs_ros.models.gaussian import deviations_for, outside

DEFAULT_PROBABILITY = 0.99
THINNEST = 1e-4  # m; a flat or NaN shape upsets RViz


@cache
def confidence_radius(probability: float, dimension: int) -> float:
    """The Mahalanobis distance within which a Gaussian of 1, 2 or 3 dimensions lies with ``probability``."""
    return deviations_for(1 - probability, lambda radius: outside(radius, dimension))


def principal_axes(covariance: Array, probability: float, dimension: int) -> tuple[Array, Array]:
    """The ellipsoid's diameters, and a right-handed rotation whose columns are their directions.

    A stack of covariances gives a stack of each.
    """
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance, posinf=0, neginf=0))
    axes[..., 0] *= np.sign(np.linalg.det(axes))[..., None]
    diameters = 2 * confidence_radius(probability, dimension) * np.sqrt(np.maximum(variances, 0))
    return np.maximum(diameters, THINNEST), axes


def outlines(means: Array, covariances: Array, probability: float) -> Array:
    """A polygon for the confidence ellipse of each of a stack of planar Gaussians."""
    variances, axes = np.linalg.eigh(covariances)
    angles = np.linspace(0, 2 * np.pi, 33)
    circle = confidence_radius(probability, 2) * np.array([np.cos(angles), np.sin(angles)])
    points = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ circle
    return np.asarray(means[:, None] + points.swapaxes(1, 2))
