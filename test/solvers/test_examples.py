import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from matplotlib.image import imread

from dcs_ros.errors import InputError
from dcs_ros.examples import run_formation, run_resource_allocation
from dcs_ros.examples.resource_allocation import ORDERS, PRICES, RECIPE

ROUNDING = 1e-8
LAWS = pytest.mark.parametrize("law", ["gradient", "finite_time"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("examples") / "not" / "yet" / "made"


@pytest.fixture(scope="module")
def allocation(folder):
    return run_resource_allocation(folder)


@pytest.fixture(scope="module")
def formation(folder):
    return run_formation(folder)


def test_central_allocation_matches_the_closed_form(allocation):
    # Each plant makes just its orders, and buys (p − mean p)/2 less than it uses.
    best = np.sum(PRICES * (ORDERS @ RECIPE)) - np.sum((PRICES - PRICES.mean(axis=0)) ** 2) / 4
    assert allocation.central_cost == pytest.approx(best, abs=1e-6)


@LAWS
def test_purchases_cover_use_in_every_round(allocation, law):
    assert getattr(allocation, law).worst_constraint <= ROUNDING


@LAWS
def test_allocation_reaches_the_central_cost_and_the_multipliers_agree(allocation, law):
    figures = getattr(allocation, law)
    assert figures.first_cost > allocation.central_cost + 10
    assert figures.final_cost == pytest.approx(allocation.central_cost, abs=1e-5)
    assert figures.final_disagreement < 5e-3


def test_the_nominal_controller_breaks_the_limits(formation):
    assert formation.nominal.least_margin < -1
    assert formation.nominal.worst_condition > 1


@pytest.mark.parametrize("case", ["centralised", "distributed", "naive"])
def test_a_safe_controller_keeps_both_limits_at_every_step(formation, case):
    assert getattr(formation, case).least_margin >= 0
    assert getattr(formation, case).worst_condition <= ROUNDING


@pytest.mark.parametrize("case", ["nominal", "centralised", "distributed", "naive"])
def test_every_controller_completes_the_formation(formation, case):
    assert getattr(formation, case).final_error < 0.15


def test_the_distributed_controller_costs_less_than_the_naive_one(formation):
    for centralised, distributed, naive in [
        (formation.centralised.cost, formation.distributed.cost, formation.naive.cost),
        asdict(formation.frozen_costs).values(),
    ]:
        assert 0 < centralised <= distributed < naive / 3


def test_the_distributed_controller_goes_closer_to_the_limits_than_the_naive_one(formation):
    assert formation.distributed.least_margin < formation.naive.least_margin / 5


def test_with_time_held_the_distributed_controller_reaches_the_central_one(formation):
    assert formation.held.central_cost > 0.1
    assert formation.held.distributed_cost == pytest.approx(formation.held.central_cost, abs=1e-6)
    assert formation.held.disagreement <= 1e-6


@pytest.mark.parametrize(("fixture", "name"), [("allocation", "resource-allocation"), ("formation",) * 2])
def test_an_example_writes_its_figures_and_a_picture_in_colour(request, folder, fixture, name):
    figures = request.getfixturevalue(fixture)
    assert json.loads((folder / f"{name}.json").read_text()) == asdict(figures)
    coloured = np.ptp(imread(folder / f"{name}.png")[..., :3], axis=2) > 0.2
    assert coloured.mean() > 0.01


@pytest.mark.parametrize("run", [run_formation, run_resource_allocation])
def test_a_file_in_place_of_the_folder_is_refused(tmp_path, run):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken: cannot make this folder"):
        run(tmp_path / "taken")


def test_importing_and_solving_quadratics_loads_neither_cvxpy_nor_matplotlib():
    script = """
import sys
import dcs_ros.examples
from dcs_ros.distributed.violation_free import *
problem = LocalProblem(QuadraticCost([[1]], [0]), {"m": Share([1], 1)})
print(solve_central([problem] * 2).status.value, {"cvxpy", "matplotlib"} & set(sys.modules))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "optimal set()"
