"""The manual's examples run, its links lead somewhere, and it leaves out no command or flag."""

import re
import shlex
import signal
from pathlib import Path

import pytest

import dcs_ros
from dcs_ros import cli
from support import examples
from support.examples import DCS, FENCE, blocks, commands, pages_with, text_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# On these pages the quick commands are run. All others are only parsed.
GUIDES, QUICK = ("getting-started.md", "extending.md"), ("new", "check", "sim", "compare")
LIVE = "missions.md"  # Its script needs a running team, and nodes/test_missions.py runs it.

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def links(text):
    return [link for link in re.findall(r"\]\(([^)]+)\)", FENCE.sub("", text)) if "://" not in link]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def readers_folder(page, tmp_path):
    with examples.readers_folder(page, tmp_path):
        yield tmp_path


@pages_with("python", [page for page in PAGES if page.name != LIVE])
def test_the_python_examples_print_what_they_say(page, tmp_path, capsys):
    promised = examples.run_python(page, tmp_path)
    assert capsys.readouterr().out.splitlines() == promised


@pages_with("yaml", PAGES)
def test_the_scenarios_arrive_in_the_simulator(page, tmp_path):
    for scenario in examples.load_scenarios(page, tmp_path):
        flight = dcs_ros.simulate(scenario)
        assert flight.status == "arrived", flight.reason


@pytest.mark.parametrize("page", [ROOT / "docs" / name for name in GUIDES], ids=GUIDES)
def test_a_guide_can_be_followed(page, readers_folder, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # A flight would keep pytest's Ctrl-C.
    quick = [words for words in commands(page) if words[0] in QUICK]
    assert quick
    for words in quick:
        assert not cli.app(words, standalone_mode=False), words
    for block in blocks(page, "text"):
        typed, refusal = block.splitlines()
        with pytest.raises(dcs_ros.InputError, match=f"^{re.escape(refusal)}$"):
            cli.app(shlex.split(typed)[2:], standalone_mode=False)


@pages_with("sh", PAGES)
def test_every_command_shown_is_one_that_dcs_accepts(page):
    for words in commands(page):
        examples.parse_command(words)


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    for link in links(text_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    table = text_of(PAGES[0]).partition("## Manual")[2]
    assert {ROOT / link for link in links(table)} == set(PAGES[1:])
    shown = {Path(link).name for page in PAGES for link in links(text_of(page))}
    assert {picture.name for picture in (ROOT / "docs" / "images").iterdir()} <= shown


@pytest.mark.parametrize("name", DCS.commands)
def test_a_command_has_a_row_that_leads_to_all_its_flags(name):
    reference = text_of(ROOT / "docs" / "commands.md")
    row = re.search(rf"^\| `dcs {name}[ `].*", reference, re.MULTILINE)
    assert row
    (link,) = links(row[0])
    shared = reference.partition("## Shared flags")[2].partition("##")[0]
    manual = shared + text_of(ROOT / "docs" / (link.partition("#")[0] or "commands.md"))
    group = getattr(DCS.commands[name], "commands", {})
    assert [word for word in group if not re.search(f"`(dcs {name} )?{word}[ `]", manual)] == []
    parameters = [each for command in (DCS.commands[name], *group.values()) for each in command.params]
    flags = {flag for parameter in parameters for flag in parameter.opts if flag.startswith("-")}
    assert flags - set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", manual)) == set()
