"""``dcs example``."""

from enum import Enum
from typing import Annotated

import typer

from dcs_ros.cli.console import progress
from dcs_ros.cli.options import Out, Overwrite


class Example(str, Enum):
    RESOURCE_ALLOCATION = "resource-allocation"
    FORMATION = "formation"


def example(
    name: Annotated[Example, typer.Argument()], out: Out = None, overwrite: Overwrite = False
) -> None:
    """Run and draw an example of violation-free optimisation."""
    from dcs_ros import examples
    from dcs_ros.results import check_free, new_folder

    if out:
        check_free(out.glob(f"{name.value.replace('-', '?')}.*"), overwrite)
    folder = out or new_folder(name.value)
    with progress(f"Running {name.value}"):
        (examples.run_formation if name is Example.FORMATION else examples.run_resource_allocation)(folder)
    print(f"results: {folder}")
