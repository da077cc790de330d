"""What users stored or wrote against a release keeps working. Add to ``stored*``; never edit it.

``stored_interfaces`` has a folder for each release: its Python names, commands, messages, topics, launch
arguments and scenario keys, and the examples of its manual. Anything may be added to these, and nothing lost.
"""

import json
import os
import pkgutil
import shutil
import subprocess
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import yaml

import dcs_ros
from dcs_ros import cli
from support import examples, interface
from support.command import DCS, dcs, dcs_here, wait_for

ROOT = Path(__file__).parents[1]
RELEASES = sorted((ROOT / "test" / "stored_interfaces").iterdir())
EXAMPLES = [page for release in RELEASES for page in sorted((release / "examples").iterdir())]
# Limits whose default has been raised since a release. The lower one closed the doors of an ordinary map.
RAISED = {"dcs import": {"--max-boxes": "value, by default 5000"}}


def each_released(part):
    """Runs a test with the ``name`` and the ``released`` description of each entry in a stored file."""
    entries = [
        pytest.param(name, released, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, released in yaml.safe_load((release / f"{part}.yaml").read_bytes()).items()
    ]
    return pytest.mark.parametrize(("name", "released"), entries)


def assert_takes_the_same_calls(function, released):
    """A parameter may gain a default, and one with a default may be added after the positional ones."""
    now = interface.parameters_of(function)
    kept = []
    for place, before in enumerate(released):
        candidates = now if before.startswith("*") else now[place : place + 1]
        same = [each for each in candidates if before in (each, each.partition("=")[0])]
        assert same, f"{before} is not kept in {now}"
        kept += same
    assert [each for each in now if each not in kept and "=" not in each] == []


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


@pytest.mark.parametrize(
    "older", [False, True], ids=["in its default folder", "lacking keys that have defaults"]
)
def test_a_stored_campaign_resumes(tmp_path, older):
    """The release flew the first of two seeds. A key that is added later must not part it from its folder."""
    shutil.copytree(ROOT / "test" / "stored_campaigns" / "format1", tmp_path, dirs_exist_ok=True)
    (folder,) = (tmp_path / "runs").iterdir()
    flown = (folder / "runs.jsonl").read_text().splitlines()
    command = ["campaign", "pair.yaml", "--runs", 2, "--sweep", "safety.distance=0.3,0.4", "--workers", 1]
    if older:
        manifest = json.loads((folder / "campaign.json").read_text())
        scenario = yaml.safe_load(manifest["scenario"])
        del scenario["planner"], scenario["safety"]["downwash"]
        (folder / "campaign.json").write_text(json.dumps(manifest | {"scenario": yaml.safe_dump(scenario)}))
        command += ["--out", folder]

    result = dcs_here(*command, cwd=tmp_path)

    assert result.returncode == 0, result.stderr
    assert list((tmp_path / "runs").iterdir()) == [folder], "it began afresh in another folder"
    record = (folder / "runs.jsonl").read_text().splitlines()
    assert record[:2] == flown
    assert [(run["seed"], run["status"]) for run in map(json.loads, record[2:])] == [(1, "arrived")] * 2
    assert json.loads((folder / "cases.json").read_text())["complete"]


@examples.pages_with("python", EXAMPLES)
def test_the_released_python_examples_print_what_they_said(page, tmp_path, capsys):
    promised = examples.run_python(page, tmp_path)
    assert capsys.readouterr().out.splitlines() == promised


@examples.pages_with("yaml", EXAMPLES)
def test_the_released_scenario_examples_pass_the_checks_for_a_flight(page, tmp_path):
    assert list(examples.load_scenarios(page, tmp_path))


@examples.pages_with("sh", EXAMPLES)
def test_the_released_command_lines_are_accepted(page):
    for words in examples.commands(page):
        examples.parse_command(words)


@each_released("python")
def test_a_released_name_keeps_its_parameters_and_members(name, released):
    found = pkgutil.resolve_name(name)
    if "parameters" in released:
        assert_takes_the_same_calls(found, released["parameters"])
    if "members" in released:
        assert set(released["members"]) <= interface.members_of(found)
    for method, parameters in released.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(found, method), parameters)


@pytest.fixture(scope="module")
def commands():
    return interface.commands_of(cli.app)


@each_released("commands")
def test_a_released_command_keeps_its_arguments_and_flags(name, released, commands):
    arguments, flags = commands[name]["arguments"], commands[name]["flags"]
    assert arguments[: len(released["arguments"])] == released["arguments"]
    assert {flag: flags.get(flag) for flag in released["flags"]} == released["flags"] | RAISED.get(name, {})
    added = [*arguments[len(released["arguments"]) :], *map(flags.get, flags.keys() - released["flags"])]
    assert [usage for usage in added if usage.endswith("required")] == []


@each_released("messages")
def test_a_released_message_begins_with_the_same_fields(name, released):
    assert interface.fields_of(ROOT / "msg" / f"{name}.msg")[: len(released)] == released


@each_released("launch")
def test_a_released_launch_file_keeps_its_arguments(name, released):
    assert set(released) <= interface.arguments_of(ROOT / "launch" / name)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_released_scenario_keys_and_shipped_scenarios_remain(release):
    released = yaml.safe_load((release / "scenarios.yaml").read_bytes())
    assert set(released["keys"]) <= interface.keys_of(json.loads(dcs("schema").stdout))
    for name in released["shipped"]:
        assert dcs_ros.load_scenario(name).drones


@pytest.mark.ros
def test_the_released_path_loads_the_crazyflie_interfaces():
    from dcs_ros.nodes.crazyflie_interfaces import load_crazyflie_interfaces

    load_crazyflie_interfaces()
    assert "acc" in import_module("crazyflie_interfaces.msg").FullState.get_fields_and_field_types()


@pytest.mark.ros
@each_released("graphs")
def test_the_nodes_offer_the_released_topics_and_services(name, released, tmp_path):
    import rclpy

    dcs_ros.load_messages()
    from dcs_ros.bringup.description import claim_domain

    scenario = tmp_path / f"{name}.yaml"
    scenario.write_text(yaml.safe_dump(released["scenario"]))
    domain = claim_domain()
    environment = os.environ | {"ROS_DOMAIN_ID": str(domain)}
    with ExitStack() as stack:
        processes = []
        for kind, *words in map(str.split, released["nodes"]):
            command = [*DCS, "node", kind, scenario, *words]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=environment)))
            stack.callback(processes[-1].terminate)
        context = rclpy.Context()
        context.init(domain_id=domain)
        stack.callback(context.shutdown)
        probe = rclpy.create_node("probe", context=context)
        stack.callback(probe.destroy_node)
        missing = set(released["offers"])

        def all_seen():
            assert [process.args for process in processes if process.poll() is not None] == []
            missing.difference_update(interface.graph_of(probe))
            return not missing

        # Reported whichever way the wait ends, since a timeout alone would not say what was lost.
        stack.callback(lambda: print("not offered:", sorted(missing)))
        wait_for(all_seen, seconds=400)
