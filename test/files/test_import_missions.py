"""Trajectories, shows, worlds, grid benchmarks and plans. The files are our own, in others' forms."""

import io
import json
import re
import struct
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import InputError, simulate
from dcs_ros.export.crazyswarm import HEADER
from dcs_ros.importers.geofence import Zone, fenced_room
from dcs_ros.importers.qgroundcontrol import east_north

HOME = [52.0, 4.0, 7.0]
METRES_IN_A_DEGREE = np.array([111_267.4, 68_678.0])  # of latitude and of longitude there, on WGS 84
FLEET = "crazyflies:\n  - {id: 7, initialPosition: [3, 0, 0]}\n  - {id: 9, initialPosition: [3, 2, 0.5]}\n"
SHOW = """Time [msec],x [m],y [m],z [m],Red,Green,Blue
0,0,{y},1,255,0,0
1500,0.5,{y},1,0,0,9
3000,1,{y},1.5,0,0,0
"""


def piece(duration, x, y=()):
    coefficients = np.zeros((4, 8))
    coefficients[0, : len(x)] = x
    coefficients[1, : len(y)] = y
    return ",".join(f"{value:f}" for value in (duration, *coefficients.ravel())) + ",\n"


def degrees(east, north):
    return (HOME[:2] + np.array([north, east]) / METRES_IN_A_DEGREE).round(8).tolist()


def item(command, east=None, north=None, altitude=0, frame=3, first=(0, 0)):
    place = [0, 0] if east is None else degrees(east, north)
    return {
        "type": "SimpleItem",
        "command": command,
        "frame": frame,
        "params": [*first, 0, None, *place, altitude],
    }


def plan(items, home=HOME, **fence):
    mission = {"plannedHomePosition": home, "hoverSpeed": 2, "items": items}
    return json.dumps({"fileType": "Plan", "geoFence": fence, "mission": mission}, indent=1)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


FILES = {
    # x = t²/4 for a second, and then it slows to a stop at 0.5 m.
    "glide.csv": f"{HEADER},\n" + piece(1, [0, 0, 0.25], [0.5]) + piece(1, [0.25, 0.5, -0.25], [0.5]),
    "Drone 1.csv": SHOW.format(y=0),
    "world.csv": "0.5,0.0,1.25,0.5,0.75,2.5\n-1.0,1.5,1.0,0.25,0.5,2.0\n",
    "swarm.json": """{"quadrotors": {"tiny": {"max_vel": [1.5, 1.5, 1], "max_acc": [5, 5, 5], "radius": 0.1}},
"agents": [{"name": "tiny", "start": [-2, 0, 1], "goal": [2, 0, 1], "radius": 0.1, "speed": 1},
{"name": "tiny", "start": [6, 1, 1, 0.5, 0, 0], "goal": [4, 1, 1], "radius": 0.2, "speed": 1}]}""",
    "hall.map": "type octile\nheight 3\nwidth 5\nmap\n.@@..\n..T.G\n.....\n",
    "hall.scen": "version 1\n0\tmaps/hall.map\t5\t3\t0\t0\t3\t0\t6.41\n"
    "1\tmaps/hall.map\t5\t3\t4\t1\t0\t2\t4.41\n",
    "round.plan": plan(
        [
            item(22, altitude=3),
            item(16, 6, 0, 3, first=(2, 0)),
            item(2000),
            item(16, 6, 4, 11, frame=0),
            item(20),
        ],
        circles=[{"circle": {"center": degrees(0, 4), "radius": 1}, "inclusion": False}],
        polygons=[{"polygon": [degrees(-4, -4), degrees(16, -4), degrees(-4, 22)], "inclusion": True}],
    ),
}


@pytest.fixture
def files(tmp_path):
    """What ``imported`` finds by name. The map lies beside the scenario that names it."""
    (tmp_path / "hall.map").write_text(FILES["hall.map"])
    return FILES


def stops(drone):
    if reference := drone.reference:
        return np.c_[reference.times, reference.positions][1:]
    return np.array([(waypoint.time, *waypoint.position) for waypoint in drone.waypoints])


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_flies_with_no_edit(imported, name):
    assert simulate(imported(name)[0]).status == "arrived"


def test_a_trajectory_is_flown_where_it_says_raised_by_the_height(imported):
    scenario, _ = imported("glide.csv", height=0.7)
    (drone,) = scenario.drones
    time = stops(drone)[:, 0]
    assert (drone.name, drone.start[:3].tolist(), time[-1]) == ("glide", [0, 0.5, 0.7], 2)
    assert stops(drone)[:, 1] == pytest.approx(np.where(time < 1, time**2 / 4, 0.5 - (2 - time) ** 2 / 4))
    assert (stops(drone)[:, 2:] == [0.5, 0.7]).all()


def test_a_fleet_flies_one_trajectory_from_each_place_and_several_by_name_or_in_order(imported):
    fleet = ("fleet.yaml", FLEET)
    assert imported(fleet, "glide.csv")[0].goals.tolist() == [[3.5, 0, 1], [3.5, 2, 1.5]]
    named, _ = imported(fleet, ("cf9.csv", FILES["glide.csv"]))
    assert named.goals[named.indices["cf9"]].tolist() == [0.5, 0.5, 1]
    ordered, notes = imported(fleet, "Drone 1.csv", ("Drone 2.csv", SHOW.format(y=2)))
    assert ordered.goals.tolist() == [[1, 0, 1.5], [1, 2, 1.5]]
    assert "cf7 flies Drone_1, cf9 flies Drone_2" in notes


def test_each_file_of_a_show_is_a_drone_that_is_named_after_it(imported):
    tracks = {
        "show/Drone 10.csv": SHOW.format(y=0).partition("\n")[2],
        "show/Drone 2.csv": SHOW.format(y=2).replace("Time [msec]", "Time_msec"),
        "show/Zoé.CSV": SHOW.format(y=4),
    }
    scenario, _ = imported(("show.zip", zipped(tracks | {"__MACOSX/show/._Zoé.CSV": "\0", "notes.txt": ""})))
    assert list(scenario.indices) == ["Drone_2", "Drone_10", "Zoe"]
    assert stops(scenario.drones[1]).tolist() == [[1.5, 0.5, 0, 1], [3, 1, 0, 1.5]]
    plain = [(f"{name}.csv", f"t,x,y\n0,0,{y}\n2,1,{y}\n") for y, name in enumerate("ab")]
    assert list(imported(*plain)[0].indices) == ["a", "b"]
    assert list(imported(plain[0])[0].indices) == ["cf1"]


def test_a_world_gives_its_boxes_to_a_swarm_simulator_mission(imported):
    scenario, notes = imported("swarm.json", "world.csv")
    assert scenario.obstacles[0].half_size.tolist() == [0.25, 0.375, 1.25]
    assert (scenario.radii.tolist(), scenario.scale[2]) == ([0.1, 0.2], 0.5)
    assert scenario.drones[0].limits.workspace.tolist() == [[-5, -5, 0.3], [7, 5, 2.5]]
    assert "Velocities and accelerations at the starts" in notes


def test_a_grid_scenario_has_its_first_tasks_with_row_zero_at_the_top(imported):
    scenario, _ = imported("hall.scen", "hall.map", cell_size=2, drones=1)
    assert (scenario.starts[:, :2].tolist(), scenario.goals[:, :2].tolist()) == ([[1, 5]], [[7, 5]])
    assert scenario.drones[0].limits.workspace[:, :2].tolist() == [[0.15, 0.15], [9.85, 5.85]]


@settings(max_examples=25)
@given(st.lists(st.text(".GS@OTW", min_size=4, max_size=4), min_size=1, max_size=5))
def test_the_boxes_of_a_grid_hold_exactly_its_blocked_cells(imported, rows):
    rows = ["....", *rows]
    scenario, _ = imported(("any.map", f"type octile\nheight {len(rows)}\nwidth 4\nmap\n" + "\n".join(rows)))
    for (row, column), terrain in np.ndenumerate([list(row) for row in rows]):
        centre = np.array([column + 0.5, len(rows) - row - 0.5, 0])
        assert any(box.distance(centre, 0) <= 0 for box in scenario.obstacles) == (terrain in "@OTW")


def test_a_plan_takes_off_holds_and_returns_in_metres_from_its_home(imported):
    scenario, notes = imported("round.plan")
    times, *places = stops(scenario.drones[0]).T
    assert np.transpose(places).tolist() == [[0, 0, 3], [6, 0, 3], [6, 0, 3], [6, 4, 4], [0, 0, 4], [0, 0, 1]]
    assert times[2] - times[1] == pytest.approx(2)
    assert (scenario.obstacles[0].center[:2].tolist(), scenario.obstacles[0].radius) == ([0, 4], 1)
    assert "MAV_CMD 2000" in notes


def test_plans_share_the_first_home_and_a_survey_gives_its_own_waypoints(imported):
    transects = {"Items": [item(178, first=(1, 4)), item(16, 30, 0, 5), item(206), item(16, 30, 40, 5)]}
    survey = {"type": "ComplexItem", "complexItemType": "survey", "TransectStyleComplexItem": transects}
    second = plan([survey, item(21, 20, 40)], home=[*degrees(20, 0), 9])
    scenario, _ = imported(("a.plan", plan([item(22, altitude=3)])), ("b.json", second))
    assert scenario.starts.tolist() == [[0, 0, 1], [20, 0, 3]]
    assert stops(scenario.drones[1])[:, 1:].tolist() == [[30, 0, 7], [30, 40, 7], [20, 40, 7], [20, 40, 3]]
    assert scenario.drones[1].limits.speed[0] == 5


def test_east_and_north_are_continuous_across_the_date_line():
    assert east_north(np.array([[0, -179.999]]), [0, 179.999]) == pytest.approx(
        np.array([[222.64, 0]]), abs=0.01
    )


@settings(max_examples=15)
@given(st.lists(st.tuples(st.floats(0.5, 1.5), st.floats(3, 9)), min_size=7, max_size=7), st.booleans())
def test_no_place_that_a_fence_forbids_is_left_open(corners, inclusion):
    angles, radii = np.transpose(corners)
    angles = 2 * np.pi * np.cumsum(angles) / angles.sum()
    zones = [Zone(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)], 0.0, inclusion)]
    zones.append(Zone(np.zeros((1, 2)), 8.0, True))
    keys, _ = fenced_room(np.array([[0.0, 0.0, 1.0]]), zones, 40)
    room = keys["limits"]["workspace"]
    points = np.random.default_rng(0).uniform(room["min"], room["max"], (3000, 3))
    covered = np.any(
        [(2 * np.abs(points - box["center"]) <= box["size"]).all(axis=1) for box in keys["obstacles"]], axis=0
    )
    forbidden = zones[0].forbids(points[:, :2]) | (np.hypot(*points.T[:2]) > 8)
    assert covered[forbidden].all()
    assert not covered.all()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("glide.csv", "1.000000,0.250000", "1.000000,0.750000", "glide.csv:3: this piece begins 0.5 m from"),
        ("glide.csv", "1.000000,0.250000", "0,0.25", "glide.csv:3: duration: 0 s is too short"),
        ("glide.csv", "1.000000,0.250000", "1e5,0.25", "longer than 10,000 s"),
        ("world.csv", "0.25", "-2", "world.csv:2: size_x: no box has .* If the rows are not boxes"),
        ("swarm.json", '"name": "tiny"', '"name": "huge"', r'swarm.json:2: agents\[0\].name: "huge" is not'),
        ("hall.map", "..T.G", "..T.", "hall.map:6: 4 cells, but the width is 5"),
        ("hall.map", "T", "?", r'hall.map:6: "\?" is no terrain'),
        ("hall.map", "height 3", "height 99999", "from 1 to 2,048 cells"),
        ("hall.scen", "4\t1\t0", "2\t1\t0", r"hall.scen:3: the start, \(2, 1\), is no free cell"),
        ("hall.scen", "5\t3\t4", "6\t3\t4", "hall.scen:3: this task is for a map of 6 by 3"),
        ("hall.scen", "hall", "yard", "hall.scen:2: its map, yard.map, is not beside it"),
        ("round.plan", '"inclusion": true', '"inclusion": false', "the geofence forbids this place"),
        ("round.plan", '"frame": 0', '"frame": 1', r"round.plan:\d+: mission.items\[3\]: MAV_FRAME 1"),
        (
            "round.plan",
            '"command": 2000',
            '"complexItemType": "StructureScan"',
            "does not list its waypoints",
        ),
        ("round.plan", "   7.0", "   7.0" + " " * 2**21, "larger than 2 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_an_error_points_into_the_users_own_file(imported, name, old, new, expected):
    with pytest.raises(InputError, match=expected):
        imported((name, FILES[name].replace(old, new)))


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("notes.txt", "Fly at noon.\n", "(?s)cannot tell what this is.*QGroundControl"),
        ("costs.csv", "item,price\nrotor,3\n", "(?s)cannot tell what this is.*Skybrush"),
        ("scan.bt", "\0\0\0\1\2", "(?s)not a text file.*MovingAI"),
        ("places.csv", "lat,lon,alt\n52,4,7\n", "cannot tell what this is"),
        ("half.csv", "x,z\n1,2\n", "no column named y"),
        ("path.csv", "x,y\n0,0\n1,0\n0,0\n", "read as a formation.*For a path, add a column t"),
        ("show.zip", "no archive", "cannot be read as a zip archive"),
    ],
)
def test_an_error_says_how_the_file_was_read_or_which_kinds_are_known(imported, name, content, expected):
    with pytest.raises(InputError, match=expected):
        imported((name, content))


def test_an_archive_is_refused_before_it_expands_past_its_limits(imported):
    large = zipped({"a.csv": "0" * 2**25})
    understated = large.replace(struct.pack("<I", 2**25), struct.pack("<I", 100))
    for archive, expected in (
        (large, "expands to more than 16 MiB"),
        (understated, "Bad CRC"),
        (zipped({"a.csv": SHOW}, zipfile.ZIP_BZIP2), "unusual compression"),
        (zipped({f"{name}.csv": "0,0,0,1\n" * 60_000 for name in "ab"}), "more than 100,000 rows in all"),
        (zipped({"show.json": "{}"}), "no CSV file"),
    ):
        with pytest.raises(InputError, match=expected):
            imported(("show.zip", archive))


@settings(max_examples=40)
@given(st.integers(0, 400), st.binary(min_size=1, max_size=3))
def test_a_damaged_archive_gives_the_show_or_an_error(imported, at, damage):
    whole = zipped({"a.csv": SHOW.format(y=0)})
    at %= len(whole)
    try:
        scenario, _ = imported(("show.zip", whole[:at] + damage + whole[at + len(damage) :]))
        assert scenario.goals.tolist() == [[1, 0, 1.5]]
    except InputError as error:
        assert "show.zip" in str(error)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", " \n\n")])
def test_a_file_as_people_save_it_imports_the_same(imported, name, encoding, end):
    text = FILES[name]
    if name.endswith(".csv"):
        text = "Hall 2;;\n" + text.replace(",", ";").replace(".", ",")
    saved = text.replace("\n", end).encode(encoding)
    assert imported((name, saved))[0].fingerprint == imported(name)[0].fingerprint


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=30)
@given(data=st.data())
def test_any_edit_gives_a_scenario_or_an_error_with_the_file(imported, name, data):
    spans = [each.span() for each in re.finditer(r"\[[^][]*]|[-\w.]+|[^\w ]", FILES[name])]
    start, end = data.draw(st.sampled_from(spans))
    typed = data.draw(st.sampled_from(["", "[]", "{}", "null", "0", "-1", "1e300", "1e-300", "x", ",", "é"]))
    try:
        assert imported((name, FILES[name][:start] + typed + FILES[name][end:]))[0].drones
    except InputError as error:
        assert name in str(error)
