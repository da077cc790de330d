"""A campaign's folder. ``runs.jsonl`` is the record, and the reports are made from it each time."""

import csv
import fcntl
import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dcs_ros.campaign.cases import Setup
from dcs_ros.campaign.intervals import CONFIDENCE
from dcs_ros.campaign.runs import Identity, Run
from dcs_ros.campaign.summary import Summary
from dcs_ros.campaign.violations import KINDS
from dcs_ros.errors import InputError
from dcs_ros.reading.cells import as_text
from dcs_ros.results import ResultFolder, written_whole
from dcs_ros.scenario import Scenario

FORMAT = 1
MANIFEST = "campaign.json"
RECORD = "runs.jsonl"
REPORTS = ("runs.csv", "cases.csv", "cases.json", "campaign.png")
_START_AFRESH = "Choose another --out, or add --overwrite to start afresh."
_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*(e[-+]?\d+)?", re.IGNORECASE)


def default_folder(scenario: Scenario, setup: Setup) -> Path:
    """Return the folder that holds this campaign already, so that running it again resumes it, or a new one.

    The name's hash is of the scenario with its defaults filled in. It changes when a release adds a key, so
    the manifests decide which folder is this campaign's.
    """
    plain = re.sub(r"[^\w-]", "_", scenario.name)[:48].lstrip("-")
    stem = f"{plain or 'scenario'}-campaign-"
    named = Path("runs", stem + hashlib.sha256(repr(setup).encode()).hexdigest()[:8])
    if not named.exists():
        for manifest in sorted(Path("runs").glob(f"{stem}{'[0-9a-f]' * 8}/{MANIFEST}")):
            with suppress(InputError):
                _check_same(manifest, setup)
                return manifest.parent
    return named


class CampaignFolder:
    """Reads and appends to a campaign's record, and writes its reports. Use :func:`open_campaign`."""

    def __init__(self, path: Path, name: str, setup: Setup) -> None:
        self.path = path
        self._name = name
        self._setup = setup
        self.runs: dict[Identity, Run] = {}
        self.damaged_lines = 0
        with (path / RECORD).open("ab+") as record:
            record.seek(0)
            *lines, torn = record.read().split(b"\n")
            record.truncate(record.tell() - len(torn))
        for line in filter(bytes.strip, lines):
            try:
                run = Run.from_json(line)
            except ValueError:
                self.damaged_lines += 1
            else:
                self.runs[run.identity] = run

    def add(self, run: Run) -> None:
        with (self.path / RECORD).open("ab") as record:
            record.write(run.to_json().encode() + b"\n")
        self.runs[run.identity] = run

    def save_reports(self, summaries: Sequence[Summary], runs: Sequence[Sequence[Run]], seeds: range) -> None:
        """Write the tables and the picture. ``runs`` holds those of each case, and at least one in all."""
        runs_csv, cases_csv, cases_json, picture = (self.path / name for name in REPORTS)
        cases = [asdict(summary) for summary in summaries]
        _write_csv(runs_csv, [_with_every_count(run) for each in runs for run in each])
        _write_csv(cases_csv, cases)
        heading = {
            "scenario": self._name,
            "method": self._setup.method,
            "plant": self._setup.plant,
            "first_seed": seeds.start,
            "runs": len(seeds),
            "complete": all(len(each) == len(seeds) for each in runs),
            "confidence": CONFIDENCE,
        }
        _write_json(cases_json, {**heading, "cases": cases})
        from dcs_ros.campaign.plot import draw_campaign  # Only now: the tables must not depend on matplotlib.

        with written_whole(picture) as draft:
            draw_campaign(self._name, summaries, runs, draft)


@contextmanager
def open_campaign(path: Path, scenario: Scenario, setup: Setup, overwrite: bool) -> Iterator[CampaignFolder]:
    """Begin a campaign in ``path``, or resume the one there. No other can use the folder meanwhile."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{path}: cannot hold results: {error.strerror}.") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path}: another campaign is running in it. Wait, or choose another --out."
            ) from None
        except OSError:
            pass  # Some network file systems cannot lock. The worst outcome is a run flown twice.
        if (path / MANIFEST).exists() and not overwrite:
            _check_same(path / MANIFEST, setup)
        else:
            _begin(path, scenario, setup, overwrite)
        yield CampaignFolder(path, scenario.name, setup)
    finally:
        os.close(lock)


def _begin(path: Path, scenario: Scenario, setup: Setup, overwrite: bool) -> None:
    ResultFolder.check_free(path, overwrite)
    for file in (path / name for name in (RECORD, *REPORTS)):
        if file.exists() and not overwrite:
            raise InputError(f"{file} already exists, with no {MANIFEST} beside it. {_START_AFRESH}")
        file.unlink(missing_ok=True)
    _write_json(path / MANIFEST, asdict(setup))
    ResultFolder.create(scenario, path, overwrite)


def _check_same(manifest: Path, setup: Setup) -> None:
    try:
        data = json.loads(manifest.read_bytes())
        version = data["format"]
        if version == FORMAT:
            stored = Setup(*(str(data[key]) for key in ("scenario", "method", "plant")))
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{manifest}: is damaged, or is not a campaign's. {_START_AFRESH}") from None
    if version != FORMAT:
        raise InputError(
            f"{manifest}: this dcs_ros reads campaigns of format {FORMAT}, not {version}. Upgrade it."
        )
    # Both are read anew, since a later release may write the same scenario differently.
    before, now = (each.load(str(manifest))._spec.model_dump() for each in (stored, setup))
    differing = [key for key in now if before[key] != now[key]]
    differing += [f"--{key}" for key in ("method", "plant") if getattr(stored, key) != getattr(setup, key)]
    if differing:
        raise InputError(
            f"{manifest.parent}: holds another campaign, which differs in {', '.join(differing)}. "
            + _START_AFRESH
        )


def _with_every_count(run: Run) -> dict[str, Any]:
    row = asdict(run)
    blank = {"broken": None, "checks": None}
    return row | {"violations": {kind: row["violations"].get(kind, blank) for kind in KINDS}}


def _write_json(path: Path, data: Mapping[str, Any]) -> None:
    with written_whole(path) as draft:
        draft.write_text(json.dumps({"format": FORMAT, **data}, indent=2) + "\n", encoding="utf-8")


def _write_csv(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    rows = [dict(_flattened({**record, "format": FORMAT})) for record in records]
    with (
        written_whole(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, str) and not _NUMBER.fullmatch(value):
            yield prefix + key, as_text(value)
        else:
            yield prefix + key, value
