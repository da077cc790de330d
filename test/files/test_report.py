"""The log, and the report that is made from it."""

import csv
import errno
import json
import re
import resource
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import dcs_ros
from dcs_ros.errors import InputError
from dcs_ros.logs.trajectory import TrajectoryLog, read_trajectory
from dcs_ros.planners.base import Report, State
from dcs_ros.results import ResultFolder
from dcs_ros.view.animation import save_animation
from dcs_ros.view.report.document import report_of
from dcs_ros.view.report.spread import spread_of
from support.browser import opened
from support.command import DCS, read_log
from support.runs import STORED, fly

MARKUP = "</script><img src=x onerror=alert(1)> & $name"


def charts_in(report):
    data = json.loads(re.search(r'id="data">(.*?)</script>', report)[1])
    return {chart["title"]: chart for chart in data["charts"]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fly(dcs_ros.load_scenario("circle8"), tmp_path_factory.mktemp("run"))


@pytest.fixture
def copy(run, tmp_path):
    return ResultFolder(shutil.copytree(run.path, tmp_path / "copy"))


def test_the_charts_hold_the_figures_of_the_flight(run):
    summary, charts = run.read_summary(), charts_in(report_of(run.read()))
    assert charts_in(run.report.read_text()).keys() == charts.keys()
    separation, residuals, times = (charts[name] for name in ("Separation", "ADMM residuals", "Step times"))
    assert min(separation["series"][0]["y"]) == pytest.approx(summary["min_separation"], abs=1e-5)
    assert separation["limit"] == ["safety distance", 0.3]
    assert all(max(series["y"]) > 1e-3 for series in residuals["series"])
    assert np.mean(times["series"][0]["y"]) == pytest.approx(summary["cpu_ms_per_drone_step"], rel=0.01)


def test_the_realised_spread_matches_the_plans_unless_the_noise_was_misjudged(run):
    recording = run.read()
    spread = spread_of(recording)
    assert spread.realised.mean() == pytest.approx(spread.planned.mean(), rel=0.1) and spread.inside > 0.96
    shaken = recording.trajectory.positions + np.random.default_rng(0).normal(
        0, 0.01, (recording.steps, 8, 3)
    )
    assert (
        spread_of(replace(recording, trajectory=replace(recording.trajectory, positions=shaken))).inside < 0.5
    )


def test_a_seed_fixes_the_logged_plans_too(run, tmp_path):
    again = fly(dcs_ros.load_scenario("circle8"), tmp_path)
    for name in ("trajectory.csv", "plans.bin", "picture.png"):
        assert (again.path / name).read_bytes() == (run.path / name).read_bytes()


def test_the_report_plays_offline_and_lists_each_uncertified_step_as_text(scenario_of, tmp_path):
    scenario = scenario_of([([0, 0], [3, 0]), ([0, 1], [3, 1])], name=MARKUP)
    folder = ResultFolder.create(scenario, tmp_path / "run")
    log, faults = TrajectoryLog(folder.trajectory, scenario), {2: MARKUP, 3: MARKUP, 4: "=1+1", 7: "=1+1"}
    for step in range(30):
        motion = np.c_[scenario.starts + np.array([step / 10, 0, 0]), np.zeros((2, 6))]
        second = Report(State.INFEASIBLE, False, faults[step]) if step in faults else Report()
        log.write(step, motion, [None, None], [Report(), second], scenario.goals, np.zeros(2))
    log.close()
    folder.save_report(folder.read())

    with opened(folder.report.as_uri()) as page:
        assert page.locator("h1").inner_text() == MARKUP and not page.locator("img").count()
        assert [row.locator("td").all_inner_texts() for row in page.locator("tbody tr").all()] == [
            ["0.2 to 0.3", "cf2", "2", "infeasible", MARKUP],
            ["0.4", "cf2", "1", "infeasible", "=1+1"],
            ["0.7", "cf2", "1", "infeasible", "=1+1"],
        ]
        page.wait_for_function("() => document.getElementById('time').value > 0.1")
        red_pixels = """() => {
            const canvas = document.getElementById("film");
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return data.filter((red, i) => i % 4 == 0 && red > 240 && data[i + 1] < 40).length;
        }"""
        page.get_by_role("button", name="0.7").click()
        assert page.locator("#clock").inner_text() == "0.70 s" and page.evaluate(red_pixels) > 300
        page.get_by_label("Time").fill("1.5")
        assert page.evaluate(red_pixels) == 0
        assert page.locator("#charts .legend").first.inner_text().startswith("closest pair 1 m")


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0'")), min_size=2, max_size=2))
@settings(max_examples=60)
def test_any_detail_comes_back_from_the_log_and_is_never_a_formula(scenario_of, tmp_path, details):
    scenario, path = scenario_of([([0, 0], [1, 0]), ([0, 1], [1, 1])]), tmp_path / "trajectory.csv"
    log = TrajectoryLog(path, scenario)
    for step, texts in enumerate((details, ["=" + text for text in details])):
        log.write(
            step,
            np.zeros((2, 9)),
            [None] * 2,
            [Report(detail=text) for text in texts],
            scenario.goals,
            np.zeros(2),
        )
    log.close()
    assert read_trajectory(path, ["cf1", "cf2"]).details == [details, ["=" + text for text in details]]
    with path.open(newline="", encoding="utf-8") as file:
        assert not any(row["detail"].startswith(tuple("=+-@\t\r")) for row in csv.DictReader(file))


@given(st.tuples(st.floats(0.05, 1), st.floats(0, 1), st.floats(0, 1)))
@settings(max_examples=25)
def test_a_run_whose_files_stop_anywhere_opens_with_all_its_whole_steps(run, copy, shares):
    copy.summary.unlink(missing_ok=True)
    for name, share in zip(("trajectory.csv", "plans.bin", "timing.csv"), shares, strict=True):
        data = (run.path / name).read_bytes()
        (copy.path / name).write_bytes(data[: int(share * len(data))])
    recording = copy.read()
    assert recording.steps == (copy.trajectory.read_bytes().count(b"\n") - 1) // 8
    assert np.array_equal(recording.trajectory.positions, run.read().trajectory.positions[: recording.steps])
    assert "unfinished" in report_of(recording)
    layers = {shape.layer for shape in recording.scene(recording.steps - 1, 0.99)}
    assert ("ellipsoids" in layers) == (recording.planned_steps == recording.steps)


def test_a_run_that_runs_out_of_room_says_so_and_leaves_whole_steps(run, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    command = [*DCS, "sim", "circle8", "--out", tmp_path]
    ended = subprocess.run(command, preexec_fn=limit_files, capture_output=True, text=True, check=False)
    assert ended.returncode == 1 and "Traceback" not in ended.stderr
    assert f"{errno.EFBIG}" in ended.stderr and str(tmp_path) in ended.stderr
    recording = ResultFolder(tmp_path).read()
    assert recording.planned_steps > 10 and read_log(tmp_path) == read_log(run.path)[: 8 * recording.steps]
    assert "left no summary" in report_of(recording)


def test_a_flight_with_only_its_trajectory_and_a_stored_plan_get_a_report(copy):
    for name in ("plans.bin", "timing.csv"):
        (copy.path / name).unlink()
    charts = charts_in(report_of(copy.read()))
    assert [title for title, chart in charts.items() if chart["series"]] == ["Separation"]

    plan = ResultFolder.find(STORED / "format1" / "plan.npz").read()
    assert len(charts_in(report_of(plan))["ADMM residuals"]["series"][0]["y"]) == 3
    assert spread_of(plan).realised == pytest.approx(spread_of(plan).planned, rel=0.1)
    assert sum(shape.layer == "ellipsoids" for shape in plan.scene(0, 0.99)) == 6


def test_a_stored_flight_still_opens_with_its_plans():
    recording = ResultFolder(Path(__file__).parents[1] / "stored_flights" / "format1").read()
    assert recording.steps == recording.planned_steps == len(recording.step_times) == 4
    first, second = recording.tracks(3)
    assert (first.neighbours, second.neighbours, second.goal.tolist()) == ((1,), (0,), [-1, 1, 0])
    assert first.position[0] < first.tube.mean[0, 0] < first.tube.mean[-1, 0] < 1.1
    assert spread_of(recording).inside == 1


def test_a_flight_that_diverged_is_still_drawn(copy):
    rows = copy.trajectory.read_text().splitlines()
    time, name, _, _, *rest = rows[-1].split(",")
    copy.trajectory.write_text("\n".join([*rows[:-1], ",".join([time, name, "nan", "1e300", *rest]), ""]))
    recording = copy.read()
    assert charts_in(report_of(recording))["Separation"]["series"][0]["y"][-1] is None
    assert all(np.isfinite(shape.position).all() for shape in recording.scene(recording.steps - 1, 0.99))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("summary.json", b'"format": 1', b'"format": 2', "Upgrade"),
        ("plans.bin", b'"format": 1', b'"format": 2', "Upgrade"),
        ("plans.bin", b'"ahead"', b"ahead", "damaged"),
        ("trajectory.csv", b"0,cf2,", b"0,cf9,", "row 3 should be a whole row for cf2"),
        ("trajectory.csv", b"t,drone", b"t;drone", "first line"),
        ("timing.csv", b"\n0.1,", b"\n0.1,x", "damaged"),
    ],
)
def test_a_folder_that_cannot_be_read_is_refused_with_the_cause(copy, file, old, new, words):
    (copy.path / file).write_bytes((copy.path / file).read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=f"{file}.*{words}"):
        copy.read()


def test_an_animation_moves_and_lasts_as_long_as_the_flight(scenario_of, tmp_path):
    folder = fly(scenario_of([([0, 0], [5, 0])], duration=0.5), tmp_path / "run")
    save_animation(folder.read(), tmp_path / "flight.gif")
    with Image.open(tmp_path / "flight.gif") as image:
        first = np.asarray(image.convert("L"))[:-30]
        assert image.n_frames * image.info["duration"] == 550
        image.seek(10)
        assert (np.asarray(image.convert("L"))[:-30] != first).sum() > 500
