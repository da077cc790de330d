"""Runs the ``dcs`` command, and reads what it leaves."""

import csv
import gc
import io
import json
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout

import pytest

from dcs_ros.cli import main

DCS = [sys.executable, "-m", "dcs_ros"]


def dcs(*arguments, cwd=None):
    result = subprocess.run(
        [*DCS, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, check=False
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def dcs_here(*arguments, cwd=None):
    """Like ``dcs``, but in this process, which spares a second of imports. What ``main`` sets is put back."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    thresholds, out, err = gc.get_threshold(), io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.setattr(sys, "argv", ["dcs", *map(str, arguments)])
        patch.chdir(cwd or ".")
        try:
            with pytest.raises(SystemExit) as ended:
                main()
        finally:
            gc.set_threshold(*thresholds)
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())


def read_log(folder):
    with (folder / "trajectory.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result
