"""What users stored or wrote against a release keeps working. Add to ``stored``; never edit it."""

from pathlib import Path

import numpy as np
import pytest

import dcs_ros

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("folder", sorted((ROOT / "test" / "stored").iterdir()), ids=lambda path: path.name)
def test_a_stored_scenario_still_gives_its_stored_plan(folder):
    stored = dcs_ros.load_plan(folder / "plan.npz")
    fresh = dcs_ros.plan(dcs_ros.load_scenario(folder / "scenario.yaml")).policies
    assert stored.keys() == fresh.keys() == {"cf1"}
    assert np.allclose(stored["cf1"].mean, fresh["cf1"].mean, atol=1e-3)
    assert np.allclose(stored["cf1"].gains, fresh["cf1"].gains, atol=1e-2)


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in dcs_ros.__all__:
        assert getattr(dcs_ros, name).__name__ == name
        assert f"`{name}" in manual
