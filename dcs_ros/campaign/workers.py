"""Where the flights are flown: in processes on this machine, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection

from dcs_ros.campaign.cases import Case
from dcs_ros.campaign.runs import Run, fly, job_of
from dcs_ros.errors import SetupError
from dcs_ros.system.resources import require

CONNECT_SECONDS = 10
POLL_SECONDS = 0.2


class WorkersLost(Exception):
    """The workers can fly no more. What they finished is good."""


@dataclass(frozen=True)
class Workers:
    """Hands flights out to a pool of processes or to a cluster, a few at a time."""

    executor: Executor
    count: int  # at the start; a cluster may grow
    window: int  # the most flights handed out at a time

    def fly(self, jobs: Iterable[tuple[Case, int]], stopping: Callable[[], object]) -> Iterator[Run]:
        """Fly each case with its seed, and yield the runs as they finish, until ``stopping()``."""
        waiting = iter(jobs)
        flying: set[Future[str]] = set()
        try:
            while not stopping():
                with _interrupts_held():
                    more = itertools.islice(waiting, self.window - len(flying))
                    flying |= {self.executor.submit(fly, *job_of(case, seed)) for case, seed in more}
                if not flying:
                    return
                done, flying = wait(flying, POLL_SECONDS, FIRST_COMPLETED)
                yield from (Run.from_json(future.result()) for future in done)
        except Exception as error:
            if not stopping():
                raise WorkersLost(f"{type(error).__name__}: {error}".rstrip(":. ")) from None


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(count, context, _end_with, (lifeline,)) as pool, lifeline, held:
        yield Workers(pool, count, 4 * count)


def _end_with(lifeline: Connection) -> None:
    """A worker ends, even in mid-flight, when the campaign closes its end of the pipe or is killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block SIGINT. A process started meanwhile keeps the mask, so Ctrl-C reaches only the campaign."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Connect to a Dask cluster. Leaving cancels its flights, and leaves the cluster running."""
    require("distributed", "dask", "--dask")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"--dask {address}: no scheduler answers there: {str(error).rstrip('.')}. "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        count = len(client.nthreads())
        yield Workers(client.get_executor(pure=False), count, max(4 * count, 256))
