"""``dcs campaign``."""

import logging
import signal
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros import __version__
from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain, progress
from dcs_ros.errors import InputError
from dcs_ros.system.signals import catch_signals

if TYPE_CHECKING:
    from dcs_ros.campaign.cases import Case
    from dcs_ros.campaign.folder import CampaignFolder
    from dcs_ros.campaign.workers import Workers

Sweeps = Annotated[
    list[str] | None,
    typer.Option(
        "--sweep",
        metavar="KEY.PATH=A,B,C",
        help="Fly each of these values of a key, or of method or plant. Repeat it for every combination.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The folder to fill or resume. By default, one in runs/ for this scenario."
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(campaign)


def campaign(
    scenario: shared.ScenarioName,
    runs: Annotated[int, typer.Option(min=1, max=10**6, help="How many seeds to fly for each case.")] = 100,
    sweeps: Sweeps = None,
    out: Out = None,
    settings: shared.Settings = None,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    method: shared.Method = "steering",
    plant: shared.Plant = "model",
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many processes fly. By default, one for each core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly on the Dask cluster with this scheduler.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start afresh, in place of resuming.")
    ] = False,
) -> None:
    """Fly many seeds and settings, and report success, violations, arrival and effort. It resumes."""
    from dcs_ros.campaign.cases import Setup, make_cases
    from dcs_ros.campaign.folder import default_folder, open_campaign
    from dcs_ros.campaign.workers import dask_workers
    from dcs_ros.scenario import load_scenario

    if dask is not None and workers:
        raise InputError("--workers is for this machine, and --dask for a cluster. Give one of them.")
    if dask is not None and not dask.strip():
        raise InputError("--dask needs the scheduler's address, such as tcp://127.0.0.1:8786.")
    if dask:
        logging.disable(logging.ERROR)  # Dask and its event loop log a traceback for each closed connection.
    loaded = load_scenario(scenario, settings or ())
    cases = make_cases(loaded, sweeps or (), method, plant)
    seeds = range(seed, seed + runs)
    setup = Setup.of(loaded, method, plant)
    # The cluster comes first, so that a wrong address deletes nothing.
    with (
        dask_workers(dask) if dask else nullcontext() as cluster,
        open_campaign(out or default_folder(loaded, setup), loaded, setup, overwrite) as folder,
    ):
        cut_short = _fly_the_rest(folder, cases, seeds, cluster, workers)
        trouble = _report(folder, cases, seeds)
    if cut_short:
        trouble.insert(0, f"{cut_short}. Run the same command{' without --overwrite' * overwrite} to resume.")
    for line in trouble:
        complain(line)
    if trouble:
        raise typer.Exit(1)


def _fly_the_rest(
    folder: "CampaignFolder",
    cases: Sequence["Case"],
    seeds: range,
    cluster: "Workers | None",
    count: int | None,
) -> str | None:
    """Fly the runs that the folder lacks. Return what cut the campaign short, if anything did."""
    from dcs_ros.campaign.runs import identity_of
    from dcs_ros.campaign.workers import WorkersLost

    kept = {identity for identity, run in folder.runs.items() if run.status != "error"}
    # Seed by seed, so that every case has its share of an interrupted campaign.
    jobs = [(case, seed) for seed in seeds for case in cases if identity_of(case, seed) not in kept]
    total = len(seeds) * len(cases)
    done = total - len(jobs)
    cause = "interrupted"
    if folder.damaged_lines:
        complain(f"warning: skipped {folder.damaged_lines} damaged line(s) of the record in {folder.path}.")
    if done:
        complain(
            f"{done:,} of {total:,} runs are already in {folder.path}. To fly them again, add --overwrite."
        )
    if not jobs:
        return None
    if cluster and not cluster.count:
        complain("The cluster has no workers yet. Waiting for some.")
    with nullcontext(cluster) if cluster else _start_here(cases, len(jobs), count) as workers:
        stopping = catch_signals(signal.SIGINT, signal.SIGTERM)
        try:
            with progress(f"Flying {len(jobs):,} runs") as update:
                for run in workers.fly(jobs, lambda: stopping):
                    folder.add(run)
                    done += 1
                    update(done / total, f"{done:,} of {total:,} done")
        except WorkersLost as error:
            cause = f"the workers were lost ({error})"
    return f"{cause} after {done:,} of {total:,} runs" if done < total else None


def _start_here(cases: Sequence["Case"], jobs: int, count: int | None) -> AbstractContextManager["Workers"]:
    """Compile the kernels once in this process, and then start local workers, which load them."""
    from dcs_ros.campaign.workers import local_workers
    from dcs_ros.cli.fly import COMPILING
    from dcs_ros.planners.methods import warm_up
    from dcs_ros.system.cores import usable_cores

    with progress(COMPILING):
        for method in {case.setup.method for case in cases}:
            warm_up(method)
    return local_workers(min(count or usable_cores(), jobs))


def _report(folder: "CampaignFolder", cases: Sequence["Case"], seeds: range) -> list[str]:
    """Print and save the figures. Returns a line for each case with a run that could not be flown."""
    from dcs_ros.campaign.cases import label
    from dcs_ros.campaign.runs import identity_of
    from dcs_ros.campaign.summary import Summary, tables

    runs = [[run for seed in seeds if (run := folder.runs.get(identity_of(case, seed)))] for case in cases]
    if any(runs):
        summaries = [Summary.of(case, flown) for case, flown in zip(cases, runs, strict=True)]
        folder.save_reports(summaries, runs, seeds)
        print(tables(summaries))
    print(f"results: {folder.path}")
    if others := sorted({run.version for flown in runs for run in flown} - {__version__}):
        complain(f"warning: some runs were flown by dcs_ros {', '.join(others)}, and this is {__version__}.")
    firsts = (next((run for run in flown if run.status in ("infeasible", "error")), None) for flown in runs)
    return [
        f"{run.status}: {label({**run.swept, 'seed': str(run.seed)})}: {run.reason}" for run in firsts if run
    ]
