import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import InputError, load_scenario
from dcs_ros.resources import shipped_scenarios
from dcs_ros.scenario import save_scenario
from dcs_ros.scenario.checks import check_flyable

TEXT = """format: 1
dt: 0.1
noise: {position: 0.002, velocity: 0.03}
limits:
  velocity: 1.5
  acceleration: 4
  workspace: {min: [-3, -3, 0], max: [3, 3, 3]}
safety: {distance: 0.3, risk: 0.001}
obstacles:
  - {type: sphere, center: [0, 2, 1], radius: 0.5}
drones:
  - {name: cf1, start: [1, 0, 1], goal: [-1, 0, 1]}
  - {name: cf2, start: [-1, 0, 1], goal: [1, 0, 1]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        path = tmp_path / "fleet.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(path, overrides)

    return load


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("  velocity:", "  velocty:", 'fleet.yaml:5: limits.velocty: unknown key. Did you mean "velocity"?'),
        ("dt: 0.1", "dt: .nan", "fleet.yaml:2: dt: nan is not a finite number"),
        ("dt: 0.1", "dt: fast", 'fleet.yaml:2: dt: "fast" is not a number'),
        ("dt: 0.1", "dt: 0.1\ndt: 0.2", "fleet.yaml:3: dt: already given on line 2"),
        ("format: 1", "format: 2", "fleet.yaml:1: format: this dcs_ros reads format 1, not 2"),
        ("risk: 0.001", "risk: 0.7", "fleet.yaml:8: safety.risk: 0.7 is too large"),
        (
            "start: [1, 0, 1]",
            "start: [1, 0]",
            "fleet.yaml:12: drones[0].start: has 2 numbers, but this model",
        ),
        ("velocity: 1.5", "velocity: [1, 2]", "fleet.yaml:5: limits.velocity: has 2 numbers"),
        ("name: cf2", "name: cf1", 'fleet.yaml:13: drones[1].name: "cf1" is also drones[0]'),
        ("name: cf2", "name: cf-2", 'fleet.yaml:13: drones[1].name: "cf-2" cannot be a ROS namespace'),
        (
            "goal: [1, 0, 1]",
            "goal: [-1, 0.2, 1]",
            "fleet.yaml:13: drones[1].goal: cf2 and cf1 end 0.2 m apart",
        ),
        (
            "start: [1, 0, 1]",
            "start: [0, 2, 1]",
            "fleet.yaml:12: drones[0].start: cf1 is inside obstacles[0]",
        ),
        ("goal: [1, 0, 1]", "goal: [4, 0, 1]", "drones[1].goal: cf2 breaks limits.workspace x ≤ 3"),
        (", goal: [1, 0, 1]", "", "fleet.yaml:13: drones[1].goal: missing"),
        ("type: sphere", "type: ball", 'fleet.yaml:10: obstacles[0]: unknown type "ball"'),
        ("radius: 0.5", "radius: -1", "fleet.yaml:10: obstacles[0].radius: -1 is too small"),
        ("max: [3, 3, 3]", "max: [3, 3, 0]", "fleet.yaml:7: limits.workspace.min[2]: 0 is not below"),
        ("  velocity", "\tvelocity", "fleet.yaml:5: not valid YAML"),
    ],
)
def test_an_error_names_the_file_the_line_the_key_and_the_cause(load, old, new, expected):
    with pytest.raises(InputError) as error:
        load(TEXT.replace(old, new))
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ("[[1, 2], [2, 1]]", "not positive semidefinite"),
        ("[[1, 0.5], [0, 1]]", "not symmetric"),
        ("[[1]]", "rows"),
    ],
)
def test_a_covariance_that_is_not_one_is_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("plan_textbook", [f"noise.covariance={matrix}"])


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("0.001", "1e-3"),
        TEXT.replace("0.1", '"0.1"'),
        TEXT.replace("{name: cf2,", "{<<: {name: cf2},"),
    ],
)
def test_a_file_as_people_save_it_means_the_same(load, variant):
    assert load(variant).fingerprint == load(TEXT).fingerprint


def test_a_name_that_yaml_would_take_for_false_stays_text(load):
    assert load(TEXT.replace("cf2", "no")).drones[1].name == "no"


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 100_000,
        "a: &a [*a]",
        "a0: &a0 [0]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
    ],
    ids=["deep", "circular", "exploding"],
)
def test_a_file_that_expands_without_bound_is_refused(load, text):
    with pytest.raises(InputError, match=r"levels|nesting"):
        load(text)


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text("[]{}:,-&*!#.e0123456789 \nab", max_size=6))
def test_any_edit_gives_a_scenario_or_an_error_with_a_place(load, at, cut, inserted):
    try:
        assert load(TEXT[:at] + inserted + TEXT[at + cut :]).drones
    except InputError as error:
        assert "fleet.yaml" in str(error)


def test_set_reaches_a_drone_by_name_and_is_blamed_for_its_own_errors(load):
    assert load(TEXT, "drones.cf2.goal=[2, 0, 1]").goals[1].tolist() == [2, 0, 1]
    with pytest.raises(InputError, match=r"--set drones\[0\].radius=-1: drones\[0\].radius"):
        load(TEXT, "drones[0].radius=-1")


def test_set_keeps_the_defaults_beside_the_key_that_it_changes(load):
    scenario = load("drones: [{name: a, start: [0, 0, 0], goal: [1, 0, 0]}]", "noise.position=0.01")
    assert np.sqrt(scenario.drones[0].noise.diagonal()) == pytest.approx([0.01] * 3 + [0.03] * 3)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_saved_scenario_loads_as_the_same_one(name, tmp_path):
    scenario = load_scenario(name, ["safety.risk=2e-4"])
    save_scenario(scenario, tmp_path / "copy.yaml")
    assert load_scenario(tmp_path / "copy.yaml").fingerprint == scenario.fingerprint
    assert scenario.fingerprint != load_scenario(name).fingerprint


def test_a_drone_with_limits_of_its_own_keeps_the_teams_walls(load):
    limits = load(TEXT, "drones.0.limits.velocity=0.5").drones[0].limits
    assert limits.speed.tolist() == [0.5] * 3
    assert limits.workspace[1].tolist() == [3, 3, 3]


def test_a_formation_is_assigned_so_that_paths_do_not_cross(scenario_of):
    scenario = scenario_of([([0, y], None) for y in range(3)], formation=[[4, 2], [4, 0], [4, 1]])
    assert scenario.goals[:, 1].tolist() == [0, 1, 2]


def test_a_range_too_short_to_stop_in_is_refused(load):
    check_flyable(load(TEXT, "network.range=3"))
    with pytest.raises(InputError, match=r"network\.range: 2 m is too short .* Use at least 2\.3"):
        check_flyable(load(TEXT, "network.range=2"))


def test_every_key_is_in_the_manual():
    from dcs_ros.scenario import schema

    manual = "".join(page.read_text() for page in (Path(__file__).parents[1] / "docs").glob("*.md"))
    blocks = [
        each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Block)
    ]
    keys = {key for block in blocks for key in block.model_fields}
    assert {key for key in keys if f"{key}`" not in manual} == set()
