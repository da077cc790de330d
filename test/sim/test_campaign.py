import csv
import json
import os
import signal
import subprocess
from dataclasses import replace

import numpy as np
import psutil
import pytest
from scipy import stats

from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.campaign.cases import Setup, make_cases
from dcs_ros.campaign.folder import open_campaign
from dcs_ros.campaign.intervals import Proportion, Sample
from dcs_ros.campaign.runs import Run, fly, job_of
from dcs_ros.campaign.summary import Summary
from dcs_ros.campaign.violations import Count, count_violations
from dcs_ros.campaign.workers import dask_workers
from support.command import DCS, dcs_here, wait_for

HOP = """
horizon: 8
duration: 3
model: {type: double_integrator, dimension: 2}
limits: {velocity: 1.5, acceleration: 4}
obstacles: [{type: cylinder, center: [0, 3], radius: 0.2}]
drones:
  - {name: a, start: [0, 0], goal: [0.3, 0]}
  - {name: b, start: [0, 1], goal: [0.3, 1]}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "hop.yaml").write_text(HOP)
    return tmp_path / "hop.yaml"


@pytest.fixture
def hop(file):
    return load_scenario(file)


def opened(path, scenario, method="steering", overwrite=False):
    return open_campaign(path, scenario, Setup.of(scenario, method, "model"), overwrite)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as table:
        return list(csv.DictReader(table))


def test_a_campaign_survives_ctrl_c_a_kill_and_a_torn_line_and_flies_each_run_once(file, tmp_path):
    arguments = ["campaign", str(file), "--sweep", "duration=0.2,3", "--workers", "2"]

    def lines():
        return [line for record in tmp_path.glob("runs/*/runs.jsonl") for line in record.open("rb")]

    for stop in (signal.SIGINT, signal.SIGKILL):
        before = len(lines())
        command = [*DCS, *arguments, "--runs", "100000"]
        with subprocess.Popen(
            command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
        ) as process:
            try:
                wait_for(lambda enough=before + 2: len(lines()) >= enough or process.poll() is not None, 300)
                workers = psutil.Process(process.pid).children()
            finally:
                # A terminal sends Ctrl-C to the workers too, whereas kill -9 leaves them behind.
                (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
            complaints = process.communicate(timeout=60)[1]  # It ends once no worker holds the pipe.
        assert len(workers) >= 2 and "Traceback" not in complaints
        if stop == signal.SIGINT:
            assert process.returncode == 1 and "Run the same command to resume" in complaints
            (folder,) = tmp_path.glob("runs/*")
            assert not json.loads((folder / "cases.json").read_text())["complete"]

    whole = lines()[:-1]
    (folder / "runs.jsonl").write_bytes(b"".join(lines())[:-20])
    runs = max(json.loads(line)["seed"] for line in whole) + 3
    result = dcs_here(*arguments, "--runs", runs, "--workers", 1, cwd=tmp_path)
    assert result.returncode == 0 and f"{len(whole)} of {2 * runs} runs are already" in result.stderr
    assert lines()[: len(whole)] == whole and len(lines()) == 2 * runs

    report = json.loads((folder / "cases.json").read_text())
    short, long = report["cases"]
    assert (report["format"], report["complete"]) == (1, True)
    assert short["statuses"]["timeout"] == long["success"]["count"] == runs
    assert f"{runs} timeout" in result.stdout and f"{runs} of {runs}" in result.stdout
    last = read_csv(folder / "runs.csv")[-1]
    flight = simulate(load_scenario(folder / "scenario.yaml"), runs - 1)
    assert float(last["arrival_time"]) == flight.arrival_time
    assert float(last["effort"]) == pytest.approx((flight.accelerations[:-1] ** 2).sum() * 0.1 / 2)
    assert (folder / "campaign.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_overwrite_is_not_told_to_overwrite_again(file, tmp_path, monkeypatch):
    monkeypatch.setattr("dcs_ros.cli.campaign.catch_signals", lambda *_: [signal.SIGINT])
    result = dcs_here("campaign", file, "--overwrite", cwd=tmp_path)
    assert result.returncode == 1 and "the same command without --overwrite to resume" in result.stderr


def test_a_dask_cluster_flies_the_same_runs(hop):
    distributed = pytest.importorskip("distributed")
    (case,) = make_cases(hop, [], "steering", "model")
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs={"dashboard": False}, **local
        ) as cluster,
        dask_workers(cluster.scheduler_address) as workers,
    ):
        runs = sorted(workers.fly([(case, seed) for seed in range(3)], lambda: False), key=lambda r: r.seed)
    assert [run.min_separation for run in runs] == [simulate(hop, seed).min_separation for seed in range(3)]


def test_a_folder_refuses_another_campaign_and_keeps_its_own(file, hop, tmp_path):
    out, run = tmp_path / "out", Run({}, 0, "timeout")
    with opened(out, hop) as folder:
        folder.add(run)
        with pytest.raises(InputError, match="another campaign is running"), opened(out, hop, overwrite=True):
            pass
    with (
        pytest.raises(InputError, match="differs in dt, --method"),
        opened(out, load_scenario(file, ["dt=0.2"]), "cbf"),
    ):
        pass
    (out / "runs.jsonl").write_text('{"seed": "x"}\n' + (out / "runs.jsonl").read_text())
    with opened(out, load_scenario(file, ["name=renamed"])) as folder:
        assert (list(folder.runs.values()), folder.damaged_lines) == ([run], 1)
    for text, named in (('{"format": 2}', "Upgrade"), ("[", "damaged"), (None, "no campaign.json")):
        (out / "campaign.json").write_text(text) if text else (out / "campaign.json").unlink()
        (out / "scenario.yaml").unlink(missing_ok=True)
        with pytest.raises(InputError, match=named), opened(out, hop):
            pass
    assert run.to_json() in (out / "runs.jsonl").read_text()
    with opened(out, hop, overwrite=True) as folder:
        assert not folder.runs


def test_sweeps_multiply_and_keep_bracketed_values_whole(hop):
    cases = make_cases(hop, ["limits.velocity=[1, 2], 3", "method=steering,cbf"], "steering", "model")
    flown = [(case.setup.load().drones[0].limits.speed[1], case.setup.method) for case in cases]
    assert flown == [(2, "steering"), (2, "cbf"), (3, "steering"), (3, "cbf")]
    assert make_cases(hop, [], "steering", "model")[0].setup.load().fingerprint == hop.fingerprint


@pytest.mark.parametrize(
    ("sweeps", "named"),
    [
        (["dt"], "expected key.path=a,b,c"),
        (["dt=0.1,,0.2"], "expected key.path=a,b,c"),
        (["dt=0.1,0.1"], "a value twice"),
        (["dt=0.1", "dt=0.2"], "swept twice"),
        (["seed=1,2"], "Use --seed and --runs"),
        (["limits.velocity=[1,2"], "brackets do not pair up"),
        (["dt=0.1,-1"], "--sweep dt=-1: dt"),
        (["safety.rsk=0.1"], 'Did you mean "risk"'),
        (["plant=model,paper"], 'no plant "paper"'),
        ([f"key{n}=1,2" for n in range(40)], "combinations"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_flies(hop, sweeps, named):
    with pytest.raises(InputError, match=named):
        make_cases(hop, sweeps, "steering", "model")


def test_a_flight_that_cannot_start_is_a_run_with_its_reason(hop):
    (case,) = make_cases(hop, ["drones.a.goal_std.position=1e-6"], "steering", "model")
    run = Run.from_json(fly(*job_of(case, 0)))
    assert run.status == "infeasible" and "a cannot hold station" in run.reason
    run = Run.from_json(fly(case.setup.scenario, "of a later release", "model", {}, 0))
    assert run.status == "error" and "no method" in run.reason


def test_violations_are_counted_for_each_constraint_and_step(hop):
    positions, velocities = np.zeros((2, 3, 2, 3))
    # In the last step the two pass through each other, the first into the cylinder and the second out.
    positions[:, :, 1] = [[0, 1], [2, 2.9], [3, 2]]
    velocities[1:, 0, 0], velocities[2, 1, 1] = 1.6, -1.6
    flight = replace(
        simulate(hop), status="collision", times=np.arange(3) / 10, positions=positions, velocities=velocities
    )
    expected = {"pairs": Count(1, 3), "obstacles": Count(2, 6), "limits": Count(3, 16)}
    assert count_violations(hop, flight) == expected

    runs = [Run({}, 0, "collision", violations=expected), Run({}, 1, "infeasible")]
    summary = Summary.of(make_cases(hop, [], "steering", "model")[0], runs)
    limits = summary.violations["limits"]
    assert (summary.success.trials, limits.runs.rate, limits.checks.rate) == (2, 1, 3 / 16)


@pytest.mark.parametrize(("count", "trials"), [(0, 10), (3, 10), (10, 10), (4, 12_342)])
def test_a_proportion_has_the_exact_binomial_interval(count, trials):
    share = Proportion.of(count, trials)
    assert (share.low, share.high) == pytest.approx(tuple(stats.binomtest(count, trials).proportion_ci()))


def test_a_mean_has_students_interval():
    values = [3.8, 4.0, 3.7, 4.4]
    sample = Sample.of(values)
    assert (sample.low, sample.high) == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )
    assert Sample.of([3.8]).high is None and Sample.of([]).mean is None


def test_users_text_stays_text_in_the_tables_and_the_plot(hop, tmp_path):
    cases = make_cases(hop, [r"name==$\x$", "drones.a.goal.1=-0.5"], "steering", "model")
    runs = [Run(dict(cases[0].swept), 0, "error", reason="@SUM(1)")]
    with opened(tmp_path / "out", hop) as folder:
        folder.save_reports([Summary.of(cases[0], runs)], [runs], range(1))
    (row,) = read_csv(folder.path / "runs.csv")
    assert (row["swept.name"], row["swept.drones.a.goal.1"], row["reason"]) == (r"'=$\x$", "-0.5", "'@SUM(1)")
