"""The ``doctor`` command."""

from typing import Annotated

import typer

Needed = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[PART]...", help="Optional parts whose absence is a failure, such as ros or view."
    ),
]


def doctor(needed: Needed = None) -> None:
    """Say what this installation lacks, and how to get it."""
    from dcs_ros.doctor import diagnose

    raise typer.Exit(diagnose(needed or ()))


def register(app: typer.Typer) -> None:
    app.command()(doctor)
