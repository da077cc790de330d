import codecs
import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pydantic
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import InputError, load_scenario
from dcs_ros.scenario import save_scenario
from dcs_ros.scenario.checks import check_flyable
from dcs_ros.scenario.json_schema import json_schema
from dcs_ros.scenario.parser import parse
from dcs_ros.scenario.writer import SCHEMA_FILE, to_yaml
from dcs_ros.system.resources import shipped, shipped_scenarios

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
        ("  velocity", "\tvelocity", "fleet.yaml:5: not valid YAML: indented with a tab"),
        ("dt: 0.1", "dt: 0.1\nDT: 0.2", "fleet.yaml:3: DT: already given on line 2"),
        ("  velocity: 1.5", "  VELOCITY: -1", "fleet.yaml:5: limits.velocity: -1 is too small"),
        ("distance: 0.3", "distance: 0,3", 'fleet.yaml:8: safety: ",3" looks like a decimal comma'),
        ("distance: 0.3", "distance:0.5", 'fleet.yaml:8: safety: "distance:0.5" has no value'),
        ("velocity: 1.5", "velocity: 1,5", 'fleet.yaml:5: limits.velocity: "1,5" may be one number'),
        ("dt: 0.1", "duration: 1,200", 'fleet.yaml:2: duration: "1,200" is not a number'),
        ("dt: 0.1", "dt: *step", "fleet.yaml:2: dt: *step has no &step above it"),
        ("dt: 0.1", "---\ndt: 0.1", "fleet.yaml:3: a second document starts here"),
        ("dt: 0.1", "horizon: 1001", "fleet.yaml:2: horizon: 1001 is too large. Use at most 1000"),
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
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("dt: 0.1", "dt: 0,1\nhorizon: 1.5e1"),
        TEXT.replace("dt: 0.1", "dt: 0.1\ndt: 0.1"),
        TEXT.upper().replace("CF", "cf"),
        TEXT.replace("-1", "\N{MINUS SIGN}1").replace(": ", ":\N{NO-BREAK SPACE}"),
        f"```yaml\n---\n{TEXT}---\n```\n",
        f"// exported\n{json.dumps(yaml.safe_load(TEXT), indent=chr(9))}",
        f"# Größe in m, ±2°\n{TEXT}".encode("cp1252"),
        TEXT.replace("dt: 0.1", "dt: 0.1  # шаг").encode("cp1251"),
        TEXT.replace("dt: 0.1", "dt: 0.1  # 表示の間隔").encode("cp932"),
    ],
    ids=lambda variant: "",
)
def test_a_file_as_people_save_it_means_the_same(load, variant):
    assert load(variant).fingerprint == load(TEXT).fingerprint


def test_a_title_in_a_legacy_code_page_is_read_unless_the_pages_disagree(load):
    assert load(f"name: Café Zürich\n{TEXT}".encode("cp1252")).name == "Café Zürich"
    for title, page in (("Зал", "cp1251"), ("Plzeň", "cp1250"), ("大厅", "gbk")):
        with pytest.raises(InputError, match=r"fleet\.yaml:1: name: this value is not UTF-8.* Save the file"):
            load(f"name: {title}\n{TEXT}".encode(page))


def test_a_name_that_yaml_would_take_for_false_stays_text(load):
    assert load(TEXT.replace("cf2", "no")).drones[1].name == "no"


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 100_000,
        "a: &a [*a]",
        "a0: &a0 [0]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
        "a: [&a " + "x" * 100_000 + ", *a" * 2_000 + "]",
        "a: &a " + "[" * 15 + "]" * 15 + "\nb: " + "[" * 15 + "*a" + "]" * 15,
        "a: [" + "0," * 1_000_001 + "]",
    ],
    ids=["deep", "circular", "exploding", "long", "stacked", "flat"],
)
def test_a_file_that_expands_without_bound_is_refused(load, text):
    with pytest.raises(InputError, match=r"levels|nesting"):
        load(text)


def test_a_file_past_a_limit_is_refused_before_the_rest_is_read(load):
    with pytest.raises(InputError, match=r"fleet\.yaml:10002: drones: more than 10,000 drones"):
        load("drones:\n" + "  - {}\n" * 10_001 + "]not YAML")
    with pytest.raises(InputError, match="larger than 16 MiB"):
        load(b"\0" * (16 * 2**20 + 1))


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


def test_set_changes_one_use_of_an_alias_in_any_letter_case(load):
    text = TEXT.replace("cf1,", "cf1, Limits: &slow {Velocity: 1},").replace("cf2,", "cf2, limits: *slow,")
    drones = load(text, "drones.cf1.limits.velocity=0.5").drones
    assert [drone.limits.speed[0] for drone in drones] == [0.5, 1]


@given(st.floats(allow_nan=False, allow_infinity=False), st.text("no1 #:'\"\\\n\0\x85é😀", min_size=1))
def test_what_is_written_reads_back_alike_here_and_in_pyyaml(number, text):
    data = {"name": text, "drones": [{"start": [number], "name": "no", "goal": [None, True]}]}
    written = to_yaml(data)
    theirs, ours = yaml.safe_load(written), parse(written, "written")[0]
    assert theirs["name"] == ours["name"] == text
    assert theirs["drones"][0] | {"start": 0} == data["drones"][0] | {"start": 0}
    assert not isinstance(theirs["drones"][0]["start"][0], str)
    assert float(theirs["drones"][0]["start"][0]) == float(ours["drones"][0]["start"][0]) == number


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


def test_every_key_is_on_its_page_of_the_manual():
    from dcs_ros.scenario import fields, hardware, schema, sensing

    pages = {
        fields: ["scenario"],
        schema: ["scenario", "methods", "consensus", "hierarchical", "quadrotor"],
        sensing: ["estimation", "sensing"],
        hardware: ["vehicles", "scenario", "crazyflie", "mavlink", "plain-ros"],
    }
    blocks = {"ScenarioSpec", *json.loads(json_schema())["$defs"]}
    for module, names in pages.items():
        manual = "".join((Path(__file__).parents[2] / "docs" / f"{name}.md").read_text() for name in names)
        for name in [name for name in blocks if name in vars(module)]:
            if (block := getattr(module, name)).__module__ == module.__name__:
                blocks.remove(name)
                assert [key for key in block.model_fields if not re.search(f"[`.]{key}[`:]", manual)] == []
    assert blocks == set()


@pytest.mark.skipif(int(pydantic.VERSION.split(".")[1]) < 10, reason="older ones word a schema differently")
def test_the_shipped_json_schema_is_up_to_date():
    remedy = f"Run: dcs schema --out config/{SCHEMA_FILE} --overwrite"
    assert json.loads((shipped("config") / SCHEMA_FILE).read_text()) == json.loads(json_schema()), remedy


def test_an_editor_accepts_the_shipped_scenarios_and_marks_mistakes():
    schema = json.loads(json_schema())
    jsonschema.Draft202012Validator.check_schema(schema)
    editor = jsonschema.Draft202012Validator(schema)
    for text in [TEXT, *(path.read_text() for path in shipped_scenarios().values())]:
        # Editors read YAML 1.2, in which 1e-3 is a number.
        editor.validate(yaml.safe_load(re.sub(r"(?<![\w.])(\d+)e-", r"\1.0e-", text)))
    for old, new in (
        ("  velocity:", "  velocty:"),
        ("velocity: 1.5", "velocity: -1"),
        ("risk: 0.001", "risk: 0.7"),
        ("type: sphere", "type: box"),
        ("name: cf2", "name: cf-2"),
        ("format: 1", "format: 2"),
    ):
        assert not editor.is_valid(yaml.safe_load(TEXT.replace(old, new))), new
