"""Where the files that ship with the package are, and where it keeps what it builds."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from dcs_ros.errors import SetupError

_PACKAGE = Path(__file__).parent


def shipped(folder: str) -> Path:
    """The shipped ``config`` or ``msg`` folder."""
    installed = _PACKAGE / "share" / folder
    return installed if installed.is_dir() else _PACKAGE.resolve().parent / folder


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("config").glob("*.yaml"))}


def require(module: str, extra: str, purpose: str) -> None:
    """Raise SetupError unless ``module``, which comes with one of the package's extras, is installed."""
    if find_spec(module) is None:
        raise SetupError(
            f"{purpose} needs {module}, which is not installed. "
            f'In a clone of dcs_ros, run: pip install ".[{extra}]"'
        )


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
