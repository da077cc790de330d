import signal
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from dcs_ros import load_plan, load_scenario
from dcs_ros.cli import app
from support.command import DCS, dcs, dcs_here, read_log, read_summary, wait_for


def test_sim_leaves_a_log_that_obeys_the_model_with_the_scenarios_noise(tmp_path):
    assert dcs("sim", "circle8", "--set", "safety.risk=1e-6", cwd=tmp_path).returncode == 0
    (folder,) = (tmp_path / "runs").iterdir()
    scenario, rows = load_scenario(folder / "scenario.yaml"), read_log(folder)
    assert scenario.risk == 1e-6
    assert list(rows[0])[:11] == ["t", "drone", "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az"]
    table = np.array([[float(value) for value in list(row.values())[2:11]] for row in rows]).reshape(-1, 8, 9)
    model = scenario.drones[0].model
    noise = table[1:, :, :6] - table[:-1] @ np.hstack([model.A, model.B]).T
    assert noise.std(axis=(0, 1)) == pytest.approx([0.002] * 3 + [0.03] * 3, rel=0.15)
    assert read_summary(folder)["arrival_time"] == float(rows[-1]["t"])
    assert (folder / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_plan_leaves_its_files_and_overwrites_only_when_asked(tmp_path):
    assert dcs("plan", "plan_textbook", "--out", tmp_path).returncode == 0
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert set(before) == {"plan.npz", "summary.json", "scenario.yaml", "picture.png"}
    assert load_plan(tmp_path / "plan.npz")["system"].gains.shape == (30, 30, 1, 2)

    refused = dcs_here("plan", "plan_corridor", "--out", tmp_path)
    assert refused.returncode == 2 and "--overwrite" in refused.stderr
    assert (
        dcs_here("plan", "plan_corridor", "--out", tmp_path, "--overwrite", "--solver", "none").returncode
        == 2
    )
    assert before == {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    failed = dcs_here("plan", "plan_corridor", "--out", tmp_path, "--overwrite", "--set", "horizon=10")
    assert failed.returncode == 1 and "limits.velocity" in failed.stderr
    assert read_summary(tmp_path)["status"] == "infeasible" and not (tmp_path / "plan.npz").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["check", "window8"], 0, "ready to fly"),
        (["check", "plan_corridor"], 0, "ready to plan"),
        (["check", "circl8"], 2, 'Did you mean "circle8"?'),
        (["check", "circle8", "--set", "network.range=1"], 2, "too short"),
        (["check", "circle8", "--set", "duration=1"], 1, "cf1 cannot reach its goal"),
        (
            ["check", "window8", "--set", "safety.distance=0.7", "--set", "obstacles.2.size=[0.2,1,2]"],
            1,
            "no way",
        ),
        (["check", "circle8", "--set", "limits.acceleration=0.3"], 1, "cannot hover"),
        (["check", "plan_corridor", "--set", "horizon=9"], 1, "cannot reach its goal"),
        (["sim", "plan_textbook"], 2, "use plan"),
        (["sim", "circle8", "--method", "magic"], 2, "steering"),
        (["sim", "circle8", "--set", "safety.centroid={min: [-1,-1,0], max: [1,1,2]}"], 2, "cannot keep it"),
        (["launch", "--probability", "99"], 2, "between 0 and 1"),
    ],
)
def test_the_exit_status_and_message_say_what_is_wrong(tmp_path, arguments, status, words):
    result = dcs_here(*arguments, cwd=tmp_path)
    assert result.returncode == status and words in result.stdout + result.stderr, result.stderr
    assert not list(tmp_path.iterdir())


def test_ctrl_c_leaves_a_whole_log_and_a_summary(tmp_path):
    with subprocess.Popen([*DCS, "sim", "circle32", "--out", tmp_path], stderr=subprocess.PIPE) as process:
        wait_for(lambda: (tmp_path / "trajectory.csv").exists() and len(read_log(tmp_path)) > 64)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 1
    summary = read_summary(tmp_path)
    assert summary["status"] == "aborted"
    assert len(read_log(tmp_path)) == 32 * (summary["steps"] + 1)


@pytest.mark.parametrize("package", ["consensus", "hierarchical", "violation_free"])
def test_each_general_optimiser_imports_on_its_own(package):
    program = f"import dcs_ros.distributed.{package} as optimiser; print(len(optimiser.__all__))"
    assert int(subprocess.check_output([sys.executable, "-c", program])) > 0


def test_the_mathematics_loads_neither_ros_nor_the_heavy_libraries():
    program = (
        "import sys, dcs_ros\n"
        "dcs_ros.plan(dcs_ros.load_scenario('plan_corridor'))\n"
        "dcs_ros.simulate(dcs_ros.load_scenario('circle8', ['duration=0.2']))\n"
        "print({'rclpy', 'cvxpy', 'casadi', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("command", ["", "import", "node drone"])
def test_h_is_short_for_help(command):
    short, long = (CliRunner().invoke(app, f"{command} {flag}") for flag in ("-h", "--help"))
    assert (short.exit_code, short.output) == (0, long.output)
