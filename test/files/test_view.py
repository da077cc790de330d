import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcs_ros.view.ellipsoids import outlines, principal_axes


@pytest.mark.parametrize("probability", [0.5, 0.99])
def test_an_ellipsoid_holds_its_probability(probability):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((3, 3))
    diameters, rotation = principal_axes(root @ root.T, probability, 3)
    samples = rng.standard_normal((100_000, 3)) @ root.T
    inside = ((2 * samples @ rotation / diameters) ** 2).sum(axis=1) < 1
    assert inside.mean() == pytest.approx(probability, abs=0.005)


def test_an_outline_is_a_contour_of_the_gaussian():
    covariance, mean = np.array([[2.0, 1], [1, 1]]), np.array([3.0, 4])
    offsets = outlines(mean[None], covariance[None], 0.9)[0] - mean
    assert np.allclose((offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1), -2 * np.log(0.1))


@given(st.lists(st.sampled_from([0.0, 1.0, -2.0, 1e-12, np.nan]), min_size=9, max_size=9))
def test_flat_and_broken_covariances_still_give_a_shape_that_rviz_can_draw(entries):
    root = np.reshape(entries, (3, 3))
    diameters, rotation = principal_axes(root @ root.T, 0.99, 3)
    assert np.isfinite(diameters).all() and diameters.min() > 0
    assert np.linalg.det(rotation) == pytest.approx(1)
