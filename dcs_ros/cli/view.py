"""The commands that show a run, and that hand it to other tools."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros.cli import node
from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain, progress
from dcs_ros.errors import InputError
from dcs_ros.system.resources import require
from dcs_ros.system.signals import catch_signals

if TYPE_CHECKING:
    from dcs_ros.view.recording import Recording


class Target(str, Enum):
    BAG = "bag"
    CRAZYSWARM = "crazyswarm"


def view(run: shared.Run, port: shared.Port = 8080, probability: shared.Probability = 0.99) -> None:
    """Replay a flight or a plan on a 3-D page, until Ctrl-C."""
    require("viser", "view", "dcs view")
    from dcs_ros.bringup.description import Options
    from dcs_ros.results import ResultFolder

    probability = Options(probability=probability).probability
    recording = ResultFolder.find(run).read()
    from dcs_ros.view.page.replay import ReplayPage

    stopping = catch_signals(signal.SIGINT, signal.SIGTERM)
    with closing(ReplayPage(recording, probability, port)) as page:
        _announce(page.url)
        page.serve(lambda: bool(stopping))


def report(
    run: shared.Run,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, RUN/report.html.")] = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write a run's HTML report: for a plan, or for a flight that was cut short and left none."""
    from dcs_ros.results import ResultFolder

    folder = ResultFolder.find(run)
    recording = folder.read()
    _make_room([out] if out else [], overwrite)
    folder.save_report(recording, out)
    print(f"report: {out or folder.report}")


def export(
    run: shared.Run,
    to: Annotated[
        Target | None, typer.Option(help="By default, bag for a flight and crazyswarm for a plan.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, RUN/bag or RUN/crazyswarm.")
    ] = None,
    height: Annotated[
        float, typer.Option(help="The height [m] at which Crazyflies fly a planar plan.")
    ] = 1.0,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write a run as a ROS 2 bag, or a plan as Crazyswarm's trajectory files."""
    from dcs_ros.results import ResultFolder

    folder = ResultFolder.find(run)
    recording = folder.read()
    to = to or (Target.CRAZYSWARM if recording.policies else Target.BAG)
    out = out or folder.path / to.value
    if to is Target.CRAZYSWARM:
        _export_polynomials(recording, out, height, overwrite)
    else:
        require("rosbags", "bag", "A bag")
        from dcs_ros.export.bag import write_bag

        _make_room([out / "bag.mcap", out / "metadata.yaml"], overwrite)
        with progress("Writing the bag"):
            write_bag(recording, out)
    print(f"{to.value}: {out}")


def animate(
    run: shared.Run,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, RUN/animation.gif.")] = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Draw a flight or a plan as an animated GIF."""
    from dcs_ros.results import ResultFolder, written_whole
    from dcs_ros.view.animation import save_animation

    folder = ResultFolder.find(run)
    recording = folder.read()
    out = out or folder.path / "animation.gif"
    if out.suffix.lower() != ".gif":
        raise InputError(f"{out}: an animation is a GIF, so its name must end in .gif.")
    _make_room([out], overwrite)
    with progress("Drawing"), written_whole(out) as draft:
        save_animation(recording, draft)
    print(f"animation: {out}")


def viewer(
    scenario: shared.ScenarioName,
    probability: shared.Probability = 0.99,
    network: shared.Network = False,
    view: shared.View = False,
    port: shared.Port = 8080,
    namespace: shared.Namespace = "",
) -> None:
    """Markers for RViz, and TF. With --view, also the 3-D page."""
    from dcs_ros.bringup.runtime import start_ros

    if view:
        require("viser", "view", "--view")
    spin = start_ros(node.ros_arguments, network)
    with ExitStack() as stack:
        from dcs_ros.bringup.description import Options
        from dcs_ros.nodes.viewer import ViewerNode
        from dcs_ros.scenario import load_scenario

        loaded = load_scenario(scenario)
        page = None
        probability = Options(probability=probability).probability
        if view:
            from dcs_ros.view.page.live import LivePage

            page = stack.enter_context(closing(LivePage(loaded, port)))
            _announce(page.url)
        spin([ViewerNode(loaded, node.full_namespace(namespace), probability, page)])


def _export_polynomials(recording: "Recording", out: Path, height: float, overwrite: bool) -> None:
    from dcs_ros.export.crazyswarm import fit_polynomials, save_polynomials

    if not recording.policies:
        raise InputError("this run is a flight, and only a plan has paths to upload. Make one with dcs plan.")
    if not 0 <= height < 1e3:
        raise InputError(f"--height must be from 0 to 1000 m, and is {height:g}.")
    files = [out / f"{name}.csv" for name in recording.scenario.indices]
    _make_room(files, overwrite)
    polynomials = fit_polynomials(recording, height)
    save_polynomials(polynomials, files)
    for warning in polynomials.warnings:
        complain(f"warning: {warning}")
    pieces = polynomials.coefficients.shape[1]
    print(f"{pieces} pieces for each drone, within {1e3 * polynomials.deviation:.2g} mm of the planned means")


def _make_room(files: Sequence[Path], overwrite: bool) -> None:
    from dcs_ros.results import check_free

    check_free(files, overwrite)
    for file in files:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{file.parent}: cannot hold results: {error.strerror}.") from None


def _announce(url: str) -> None:
    """Open the page too, for someone who sits at a desktop."""
    print(f"page: {url}", flush=True)
    if sys.stdout.isatty() and (
        sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    ):
        typer.launch(url)


def register(app: typer.Typer) -> None:
    for command in (view, report, export, animate):
        app.command()(command)
    node.app.command()(viewer)
