"""Where the files that ship with the package are, in a checkout and in an installation."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def shipped(folder: str) -> Path:
    """The shipped ``config`` or ``msg`` folder."""
    installed = _PACKAGE / "share" / folder
    return installed if installed.is_dir() else _PACKAGE.resolve().parent / folder


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("config").glob("*.yaml"))}
