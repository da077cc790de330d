"""The files that ship with the package, the libraries that it needs, and where it keeps what it builds."""

import os
import shlex
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from dcs_ros.errors import SetupError

_PACKAGE = Path(__file__).parents[1]


def shipped(folder: str) -> Path:
    """The shipped ``config`` or ``msg`` folder."""
    installed = _PACKAGE / "share" / folder
    return installed if installed.is_dir() else _PACKAGE.resolve().parent / folder


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("config").glob("*.yaml"))}


def requirements() -> dict[str, list[str]]:
    """What pyproject.toml asks for, by extra and under "core". A colcon install has no pip metadata."""
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    project = tomllib.loads((shipped("config").parent / "pyproject.toml").read_text("utf-8"))["project"]
    return {"core": project["dependencies"], **project["optional-dependencies"]}


def pip_command(wanted: Iterable[str]) -> str:
    """Installs into the Python that is running, which need not be the one on the PATH."""
    if find_spec("pip"):
        return shlex.join([sys.executable, "-m", "pip", "install", *wanted])
    return shlex.join(["uv", "pip", "install", "--python", sys.executable, *wanted])


def require(module: str, extra: str, purpose: str) -> None:
    """Raise SetupError unless ``module``, which comes with one of the package's extras, is installed."""
    if find_spec(module) is None:
        # The libraries are named, not dcs_ros[extra]: pip might look for dcs_ros on PyPI, where it is not.
        raise SetupError(
            f"{purpose} needs {module}, which is not installed. It comes with the {extra} extra. "
            f"Run: {pip_command(requirements()[extra])}"
        )


def cache_folder() -> Path:
    """In the user's cache; or in the temporary folder if home is read-only, as it is in many containers."""
    chosen = os.environ.get("XDG_CACHE_HOME")
    folder = Path(chosen or os.path.expanduser("~/.cache")) / "dcs_ros"  # noqa: PTH111 (Path's can raise)
    if _make_writable(folder):
        return folder
    spare = Path(tempfile.gettempdir()) / f"dcs_ros-{os.getuid()}"
    if not chosen and _make_writable(spare):
        # Compiled code is loaded from it, so it must not be one that someone else laid there.
        found = spare.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return spare
    raise SetupError(f"{folder} cannot be written to. Set XDG_CACHE_HOME to a folder that can.")


def _make_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


@contextmanager
def one_at_a_time(job: str) -> Iterator[None]:
    """Let one process do a slow job whose result the others can then reuse."""
    import fcntl

    with (cache_folder() / f"{job}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
