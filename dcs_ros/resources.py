"""Where the files that ship with the package are, and where it keeps what it builds."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PACKAGE = Path(__file__).parent


def shipped(folder: str) -> Path:
    """The shipped ``config`` or ``msg`` folder."""
    installed = _PACKAGE / "share" / folder
    return installed if installed.is_dir() else _PACKAGE.resolve().parent / folder


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("config").glob("*.yaml"))}


def cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dcs_ros"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def one_at_a_time(job: str) -> Iterator[None]:
    """Let one process do a slow job whose result the others can then reuse."""
    import fcntl

    with (cache_folder() / f"{job}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
