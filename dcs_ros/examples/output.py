"""Write an example's picture and figures."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcs_ros.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def make_folder(folder: Path | str) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}. Choose another.") from None
    return Path(folder)


def new_picture(width: float, height: float) -> "Figure":
    """A figure of this size in inches, which needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=80, layout="constrained")


def save(folder: Path, name: str, picture: "Figure", figures: Any) -> None:
    """Write ``picture`` to <name>.png, and the dataclass ``figures`` to <name>.json."""
    try:
        picture.savefig(folder / f"{name}.png")
        (folder / f"{name}.json").write_text(json.dumps(asdict(figures), indent=2) + "\n")
    except OSError as error:
        raise InputError(f"{folder}: cannot write {name} here: {error.strerror}. Choose another.") from None
