"""Reads and tries the fenced examples of a page, be it of today's manual or of a release's."""

import re
import shlex
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import typer.main
import yaml

import dcs_ros
from dcs_ros import cli
from dcs_ros.planners.methods import check_flight

DCS = typer.main.get_command(cli.app)
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [body for kind, body in FENCE.findall(text_of(page)) if kind == language]


def pages_with(language, pages):
    """Runs a test once for each of the pages that has a block in this language."""
    chosen = [page for page in pages if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match("(scripts/)?dcs ", line)]


def file_name(block):
    """A block that begins with a file's name is one that the reader saves."""
    named = re.match(r"# (\w+\.(?:py|yaml))\n", block)
    return named and named[1]


@contextmanager
def readers_folder(page, folder):
    """Works in ``folder``, with the files that the page tells its reader to save."""
    saved = {name: block for _, block in FENCE.findall(text_of(page)) if (name := file_name(block))}
    for name, block in saved.items():
        (folder / name).write_text(block, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.syspath_prepend(folder)
        try:
            yield
        finally:
            for name in saved:
                sys.modules.pop(Path(name).stem, None)


def run_python(page, folder):
    """Runs the page's Python, and returns the lines that its comments say it prints."""
    code = "\n".join(block for block in blocks(page, "python") if not file_name(block))
    with readers_folder(page, folder):
        exec(code, {})
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    assert promised
    return promised


def load_scenarios(page, folder):
    """Yields each YAML block as a scenario that passes the checks for a flight. A fragment gets a drone."""
    for block in blocks(page, "yaml"):
        if "drones" not in (yaml.safe_load(block) or {}):
            block += "drones: [{name: cf1, start: [0, 0, 1], goal: [1, 0, 1]}]\n"
        (folder / "example.yaml").write_text(block, encoding="utf-8")
        scenario = dcs_ros.load_scenario(folder / "example.yaml")
        check_flight(scenario, "steering")
        yield scenario


def parse_command(words):
    """Raises unless ``dcs`` accepts these words, and any shipped scenario that they name with its changes."""
    command, words = DCS, list(words)
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    given = command.make_context(command.name, words).params
    if (scenario := given.get("scenario")) and not scenario.endswith(".yaml"):
        dcs_ros.load_scenario(scenario, given.get("settings") or ())
