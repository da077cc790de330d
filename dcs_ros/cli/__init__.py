"""The ``dcs`` command. Each command imports what it needs when it runs, so that all start quickly."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import Annotated

import typer

from dcs_ros import __version__
from dcs_ros.cli import (
    calibrate,
    campaign,
    check,
    compare,
    doctor,
    example,
    files,
    fly,
    hil,
    node,
    plan,
    vehicles,
    view,
)
from dcs_ros.cli.console import complain
from dcs_ros.errors import InfeasibleError, InputError, SetupError
from dcs_ros.system.bounded_exit import run_cleanups
from dcs_ros.system.pruning import prune_kernels

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for command in (fly.launch, fly.sim, plan.plan, check.check, compare.compare, example.example):
    app.command()(command)
for module in (campaign, files, view, calibrate, vehicles, hil, doctor):
    module.register(app)
app.add_typer(node.app, name="node")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dcs_ros {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fly teams of drones under uncertainty. Exit status: 0 done, 1 failed or infeasible, 2 bad input."""


def main() -> None:
    # The matrices are tiny, and idle BLAS threads would take the cores from the other drones.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # It would scan every installed package.
    # Importing Numba makes half a million objects that live to the end. Collections over them, on the way and
    # at the exit, would be a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:]
    if arguments[:1] == ["node"]:
        # A launch in a script's background hands down an ignored SIGINT, yet stops its nodes with one.
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if "--ros-args" in arguments:
        first = arguments.index("--ros-args")
        node.ros_arguments[:] = arguments[first:]
        arguments = arguments[:first]
    prune_kernels()
    status = 1
    try:
        status = _run(arguments)
    finally:
        run_cleanups(status)
    sys.exit(status)


def _run(arguments: list[str]) -> int:
    """Run the command, turn the package's errors into messages, and return the exit status."""
    try:
        app(arguments, prog_name="dcs")
    except SystemExit as ending:
        return int(ending.code or 0)
    except (InputError, SetupError) as error:
        complain(str(error))
        return 2
    except (InfeasibleError, OSError) as error:
        complain(str(error))
        return 1
    return 0
