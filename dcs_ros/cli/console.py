"""Progress and complaints, on standard error. Users' text is never read as markup."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def complain(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def progress(task: str) -> Iterator[Callable[..., None]]:
    """Yields ``update(share=None, note="")``. Without a terminal, a slow task gets one line instead."""
    if not sys.stderr.isatty():
        notice = threading.Timer(2.0, complain, [f"{task} ..."])
        notice.start()
        try:
            yield lambda share=None, note="": None
        finally:
            notice.cancel()
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        identifier = bar.add_task(task, total=None)

        def update(share: float | None = None, note: str = "") -> None:
            description = f"{task}: {note}" if note else task
            bar.update(
                identifier, description=description, total=None if share is None else 1, completed=share
            )

        yield update
