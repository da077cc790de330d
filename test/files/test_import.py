"""``dcs import`` and ``dcs new``. The files here are our own, in the other tools' forms."""

import json
import math
import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.cli import app
from dcs_ros.importers import from_pattern
from dcs_ros.importers.draft import drone_names
from dcs_ros.planners.reachability import unreachable_in_flight

FILES = {
    "fleet2.yaml": """fileversion: 3
robots:
  cf7:
    enabled: true
    uri: radio://0/60/2M/E7E7E7E707
    initial_position: [1.0, -0.5, 0.0]
  spare:
    enabled: false
    initial_position: [1.0, -0.5, 0.0]
  cf9:
    enabled: true
    initial_position: [-1.0, 0.5, 0.7]
""",
    "fleet1.yaml": """crazyflies:
  - {id: 7, channel: 60, initialPosition: [1.0, -0.5, 0.0]}
  - {id: 9, channel: 60, initialPosition: [-1.0, 0.5, 0.7]}
""",
    "route.csv": "id,x[m],y[m],z[m],t[s]\n9,0,2,1,3\n9,-1,0.5,1,0\n9,0,2,2,5\n7,1,-3,1.5,2\n",
    "shape.csv": "x,y,z\n-2,0,1.5\n2,0,1.5\n",
    "pairs.csv": "name,start_x,start_y,start_z,goal_x,goal_y,goal_z\nleft wing,0,0,1,2,0,1\nb,2,0,1,0,0,1\n",
    "mission.json": """{
  "quadrotors": {
    "small": {"max_vel": [1.2, 1.2, 0.8], "max_acc": [3, 3, 3], "radius": 0.1, "downwash": 2},
    "large": {"max_vel": [0.7, 0.7, 0.7], "max_acc": [3, 3, 3], "radius": 0.2, "downwash": 1.5}},
  "world": [{"dimension": [-2, -2, 0, 2, 2, 2]}],
  "agents": [
    {"type": "small", "cid": 4, "start": [-2, 0, 1], "goal": [2, 0, 1]},
    {"type": "large", "start": [1.5, 0, 1], "goal": [-1.5, 0, 1]}],
  "obstacles": [
    {"type": "static", "pose": [0, 1.5, 1], "dimensions": [0.2, 0.3, 1]},
    {"type": "spin", "start": [0, 0, 1], "size": 0.1},
    {"type": "straight", "start": [0, -2, 1], "goal": [0, -6, 1], "speed": 0.5, "size": 0.2}]
}
""",
    "door.yaml": """environment:
  min: [0, 0]
  max: [2, 2]
  obstacles:
    - {type: box, center: [0.3, 1], size: [0.8, 0.1]}
    - {type: box, center: [1.7, 1], size: [0.8, 0.1]}
robots:
  - {type: double_integrator_0, start: [0.4, 0.3, 0.1, 0], goal: [0.4, 1.7, 0, 0]}
  - {type: unicycle1_v0, start: [1.6, 1.7, 3.1], goal: [1.6, 0.3, 0]}
""",
    "ball.yaml": """environment:
  min: [0, 0, 0]
  max: [4, 2, 2]
  obstacles: [{type: sphere, center: [2, 1, 1], size: [0.4]}]
robots:
  - type: quad3d_v0
    start: [0.5, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
    goal: [3.5, 1, 1, 0, 0, 0, 1, 1, 0, 0, 0, 0, 0]
""",
    "ours.yaml": "# Two, by hand.\ndrones:\n  - {name: a, start: [0, 0, 1], goal: [1, 0, 1]}  # first\n",
}


@pytest.fixture
def files():
    """What ``imported`` finds by name."""
    return FILES


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_imports_passes_the_check_and_flies(imported, name):
    scenario, _ = imported(name)
    assert list(unreachable_in_flight(scenario, "steering")) == []
    assert simulate(scenario).status == "arrived"


@pytest.mark.parametrize(
    ("name", "left_out"), [("fleet1.yaml", ["channel"]), ("fleet2.yaml", ["Disabled drones: spare.", "uri"])]
)
def test_a_fleet_hovers_above_where_it_stands(imported, name, left_out):
    scenario, notes = imported(name, height=1.2)
    assert list(scenario.indices) == ["cf7", "cf9"]
    assert scenario.starts.tolist() == [[1, -0.5, 0.6], [-1, 0.5, 1.3]]
    assert scenario.goals.tolist() == [[1, -0.5, 1.2], [-1, 0.5, 1.9]]
    assert "There is no goal for cf7, cf9" in notes
    assert [words for words in left_out if words not in notes] == []
    assert scenario.vehicles == {}


def test_a_fleet_is_linked_to_its_vehicles_only_on_request(imported):
    scenario, _ = imported("fleet2.yaml", vehicles=True)
    assert (scenario.vehicles[1].link, scenario.vehicles[1].ground) == ("crazyswarm2", [-1, 0.5, 0.7])
    assert all(vehicle.by_go_to for vehicle in scenario.vehicles.values())


def test_timed_rows_are_sorted_into_a_reference_that_the_limits_can_follow(imported):
    scenario, notes = imported("route.csv", "fleet2.yaml")
    nine, seven = scenario.drones
    assert nine.reference.times.tolist() == [0, 3, 5]
    assert nine.reference.positions[1:].tolist() == [[0, 2, 1], [0, 2, 2]]
    assert scenario.starts.tolist() == [[-1, 0.5, 1], [1, -0.5, 0.5]]
    assert seven.limits.speed[0] == 2.5
    assert "limits.velocity 2.5 m/s" in notes
    assert list(unreachable_in_flight(scenario, "steering")) == []
    flown = simulate(scenario).positions[[30, 50], 0]
    assert np.linalg.norm(flown - nine.reference.positions[1:], axis=1).max() < 0.1


def test_the_limits_and_the_horizon_are_raised_for_a_fast_reference(imported):
    rows = [f"{t / 10},{8 * math.cos(t / 10):.4f},{8 * math.sin(t / 10):.4f},2" for t in range(80)]
    scenario, _ = imported(("lap.csv", "\n".join(["t,x,y,z", *rows])))
    assert list(unreachable_in_flight(scenario, "steering")) == []
    flight = simulate(scenario)
    errors = flight.positions[30:60, 0] - scenario.drones[0].reference.at(flight.times[30:60])
    assert abs(errors).max() < 0.1


def test_a_fleet_takes_the_nearest_places_of_a_formation(imported):
    assert imported("fleet1.yaml", "shape.csv")[0].goals[:, 0].tolist() == [2, -2]
    bare, notes = imported(("shape.txt", "-2 0\n2 0\n"), height=1.5)
    assert bare.goals.tolist() == [[-2, 0, 1.5], [2, 0, 1.5]]
    assert "With no header, the columns are x, y." in notes


def test_an_lsc_mission_keeps_each_kinds_size_and_limits_and_its_obstacles(imported):
    scenario, notes = imported("mission.json")
    small, large = scenario.drones
    assert (small.name, small.radius, small.limits.speed.tolist()) == ("cf4", 0.1, [1.2, 1.2, 0.8])
    assert (large.radius, large.limits.speed.tolist()) == (0.2, [0.7] * 3)
    assert scenario.scale[2] == 0.5
    assert small.limits.workspace.tolist() == [[-2.05, -2, 0], [2.05, 2, 2]]
    box, ball = scenario.obstacles
    assert (box.half_size.tolist(), ball.velocity.tolist()) == ([0.2, 0.3, 1], [0, -0.5, 0])
    assert "obstacles[1] (spin)" in notes
    assert "Walls on which a start or a goal lies are moved out" in notes


def test_a_benchmark_robot_has_the_size_and_limits_of_its_type(imported):
    planar, _ = imported("door.yaml")
    assert planar.drones[0].start.tolist() == [0.4, 0.3, 0.1, 0]
    assert planar.drones[1].start.tolist() == [1.6, 1.7, 0, 0]
    assert planar.radii.tolist() == [0.15, 0.125]
    spatial, notes = imported("ball.yaml")
    hardest = spatial.drones[0].limits.acceleration + np.array([0, 0, 9.81])
    assert 1.29 < np.linalg.norm(hardest) / 9.81 <= 1.3
    assert (spatial.radii[0], spatial.obstacles[0].radius) == (0.25, 0.4)
    assert "The final velocity of cf1" in notes


def test_a_scenario_of_ours_comes_through_unchanged_with_its_heading(imported, tmp_path):
    assert imported("ours.yaml")[0].fingerprint == load_scenario(tmp_path / "ours.yaml").fingerprint
    assert "# Two, by hand.\n" in (tmp_path / "out.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("fleet2.yaml", "true", "false", "fleet2.yaml:2: robots: no robot is enabled"),
        ("fleet2.yaml", "false", "true", "fleet2.yaml:7: drones[1].start: spare and cf7 start 0 m apart"),
        ("fleet2.yaml", "false", "maybe", 'fleet2.yaml:8: robots.spare.enabled: "maybe" is neither'),
        ("fleet2.yaml", "cf9", "cf7", "fleet2.yaml:10: robots.cf7: already given on line 3"),
        ("fleet2.yaml", "robots", "robbots", "cannot tell what this is: its keys are fileversion, robbots"),
        ("fleet1.yaml", "id: 9", "id: 7", "fleet1.yaml:3: crazyflies[1].id: 7 is also the id"),
        ("fleet1.yaml", ", 0.7]", "]", "fleet1.yaml:3: crazyflies[1].initialPosition: has 2 entries"),
        ("route.csv", "2,2,5", "2,2,3", "route.csv:4: t: line 2 has this drone elsewhere at 3 s"),
        ("route.csv", "t[s]", "yaw", "route.csv:3: id: 9 is also on line 2. For a path, add a column t"),
        ("route.csv", "\n7,", "\n,", "route.csv:5: id: empty"),
        ("shape.csv", "\n2,", "\n-1.9,", "shape.csv:3: drones[1].goal: cf2 and cf1 end 0.1 m apart"),
        ("mission.json", '"large", ', '"huge", ', 'mission.json:8: agents[1].type: "huge" is not among'),
        ("mission.json", "[1.5, 0, 1]", "[2.5, 0, 1]", "mission.json:8: drones[1].start: cf1 breaks"),
        ("door.yaml", "unicycle1_v0", "acrobot_v0", "door.yaml:9: robots[1].type: no drone can stand in"),
        ("door.yaml", "unicycle1_v0", "quad3d_v0", "door.yaml:9: robots[1].type: differs in dimension"),
    ],
)
def test_an_error_points_into_the_users_own_file(imported, name, old, new, expected):
    with pytest.raises(InputError) as error:
        imported((name, FILES[name].replace(old, new)))
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["fleet1.yaml", "fleet2.yaml"], "both give a fleet"),
        (["fleet2.yaml", "pairs.csv"], "left_wing is not in"),
        (["fleet2.yaml", ("spare.csv", "id,x,y\nspare,0,0")], "spare is disabled in"),
        (["door.yaml", "shape.csv"], "not in 3-D"),
        ([("long.csv", "x,y\n" + "0,0\n" * 100_001)], "more than 100,000 rows"),
    ],
)
def test_files_that_do_not_fit_are_refused(imported, names, expected):
    with pytest.raises(InputError, match=expected):
        imported(*names)


def test_a_tight_fleet_holds_its_places_firmly_enough_to_arrive(imported):
    places = [[x / 2, y / 2, 0] for x in range(4) for y in range(4)]
    fleet = {"crazyflies": [{"id": i, "initialPosition": place} for i, place in enumerate(places)]}
    scenario, notes = imported(("tight.yaml", yaml.safe_dump(fleet)))
    assert "cost.position is raised to 16" in notes
    assert simulate(scenario).arrival_time < 3
    assert "cost.position" not in imported("fleet1.yaml")[1]


def test_set_mends_what_the_file_cannot_say(imported):
    tight = ("shape.csv", "x,y,z\n0,0,1\n0.25,0,1\n")
    assert imported(tight, overrides=["safety.distance=0.2"])[0].radii.tolist() == [0.1, 0.1]


@settings(max_examples=60)
@given(
    st.sampled_from(list(FILES)),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from([r"\1", r'"\1"', r"\1e0"]),
    st.booleans(),
)
def test_a_file_as_people_save_it_imports_the_same(imported, name, encoding, end, number, capitals):
    text = re.sub(r"(-?\d+\.\d+)", number, FILES[name])
    if name.endswith(".csv"):
        header, _, rows = text.replace(",", ";").replace(".", ",").partition("\n")
        text = f"Übung 3;;\n{header.upper() if capitals else header}\n{rows};;\n"
    else:
        keys = r"\b(?!cf|spare|radio)[a-z_]+(?=\"?:)"
        text = "# Übung 3\n" + (re.sub(keys, lambda key: key[0].upper(), text) if capitals else text)
    saved = text.replace("\n", end).encode(encoding)
    assert imported((name, saved))[0].fingerprint == imported(name)[0].fingerprint


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=60)
@given(data=st.data())
def test_any_edit_gives_a_scenario_or_an_error_with_the_file(imported, name, data):
    start, end = data.draw(
        st.sampled_from([each.span() for each in re.finditer(r"\[[^][]*]|[-\w.]+|\W", FILES[name])])
    )
    typed = data.draw(
        st.sampled_from(["", "[]", "{}", "null", "0", "-1", "1e300", "1e-300", "x", "[1]", ",", "é"])
    )
    try:
        assert imported((name, FILES[name][:start] + typed + FILES[name][end:]))[0].drones
    except InputError as error:
        assert name in str(error)


@given(
    st.lists(
        st.sampled_from(["1", "1.0", "cf1", "cf2", "a b", "a_b", "swarm", "", "=A1"]) | st.text("a1_ -é²٣")
    )
)
def test_any_labels_become_distinct_ros_names_and_good_ones_are_kept(labels):
    names, _ = drone_names(labels)
    assert len(set(names)) == len(labels)
    assert all(re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) and name != "swarm" for name in names)
    assert all(names[labels.index(good)] == good for good in {"cf1", "cf2", "a_b"} & set(labels))


def test_a_name_keeps_its_letters_and_loses_their_accents():
    labels = ["Disareé", "Łódź 2", "Straße", "Ærø", "Дрон 1"]
    assert drone_names(labels)[0] == ["Disaree", "Lodz_2", "Strasse", "Aero", "cf1"]


def test_a_label_cannot_escape_from_the_comments(imported):
    scenario, _ = imported(("odd.csv", 'id,x,y\n"a\ndt: 9\u2028dt: 8\x07",0,0\n'))
    assert scenario.dt == 0.1


@pytest.mark.parametrize("pattern", ["circle", "grid", "random"])
def test_a_new_scenario_is_valid_at_any_count_and_flies(pattern):
    for count in (1, 2, 7, 33, 500):
        assert len(from_pattern(pattern, count).scenario.drones) == count
    scenario = from_pattern(pattern, 5).scenario
    assert list(unreachable_in_flight(scenario, "steering")) == []
    assert simulate(scenario).status == "arrived"


def test_a_new_scenario_follows_its_seed_and_the_schema_that_it_points_to():
    text = from_pattern("random", 4, seed=1).text
    assert text == from_pattern("random", 4, seed=1).text
    assert yaml.safe_load(text) != yaml.safe_load(from_pattern("random", 4, seed=2).text)
    address = urlparse(text.splitlines()[0].removeprefix("# yaml-language-server: $schema="))
    assert address.scheme == "file"
    jsonschema.validate(yaml.safe_load(text), json.loads(Path(url2pathname(address.path)).read_text()))


def test_the_commands_write_a_file_but_never_over_one_unasked(tmp_path, monkeypatch):
    def dcs(command):
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    Path("fleet.yaml").write_text(FILES["fleet2.yaml"])
    dcs("new grid --drones 3 --out out.yaml")
    for command, expected in (
        ("new --out out.yaml", "already exists"),
        ("import fleet.yaml --out out.yaml", "already exists"),
        ("import fleet.yaml --out fleet.yaml --overwrite", "is the file to import"),
        ("import missing.csv --out out.yaml --overwrite", "missing.csv: cannot be read"),
    ):
        with pytest.raises(InputError, match=expected):
            dcs(command)
    assert Path("out.yaml").read_text(encoding="utf-8") == dcs("new grid --drones 3")
    assert "Disabled drones: spare." in dcs("import fleet.yaml --out out.yaml --overwrite")
    assert len(load_scenario("out.yaml").drones) == 2
    assert {path.name for path in tmp_path.iterdir()} == {"fleet.yaml", "out.yaml"}


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "importing.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("crazyflies.yaml").write_text(FILES["fleet2.yaml"])
    Path("route.csv").write_text(re.findall(r"```csv\n(.*?)```", manual, re.DOTALL)[0])
    commands = re.findall(r"^dcs ((?:new|import) (?!\S*\.map)[^#\n]*--out (\S+))", manual, re.MULTILINE)
    assert len(commands) == 3
    for command, out in commands:
        CliRunner().invoke(app, command, catch_exceptions=False)
        assert list(unreachable_in_flight(load_scenario(out), "steering")) == []
