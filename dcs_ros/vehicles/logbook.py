"""``vehicles.csv``: each vehicle from ground to ground, where ``trajectory.csv`` has the mission alone."""

import csv
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.reading.cells import as_text
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import OrderInForce, Phase, VehicleState

NAME = "vehicles.csv"
COLUMNS = ("t", "drone", "x", "y", "z", "located", "phase", "detail", "fault", "order", "reason")


class Logbook:
    """Writes ``vehicles.csv`` in a folder that does not have one yet."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._names = [drone.name for drone in scenario.drones]
        self._written = dict[int, VehicleState]()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = (folder / NAME).open("x", buffering=1, encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}. Choose another --out.") from None
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def write(self, time: float, states: Iterable[VehicleState], in_force: OrderInForce) -> None:
        """Write a row for each real vehicle that has reported since the last call."""
        for each in states:
            if each is not self._written.get(each.index) and each.phase is not Phase.SIMULATED:
                self._written[each.index] = each
                words = each.phase.value, each.detail, each.fault, in_force.order.value, in_force.reason
                place = (f"{value:.4f}" for value in each.position)
                with suppress(OSError):  # A full disk must not stop the monitor.
                    self._writer.writerow(
                        (
                            f"{time:.2f}",
                            self._names[each.index],
                            *place,
                            int(each.located),
                            *map(_cell, words),
                        )
                    )

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


def _cell(words: str) -> str:
    return as_text(" ".join(words.replace("\0", "").split()))


def last_rows(folder: Path) -> dict[str, dict[str, str]]:
    """Return the last complete row of each vehicle, by name."""
    with suppress(FileNotFoundError), (folder / NAME).open(encoding="utf-8", newline="") as file:
        return {row["drone"]: row for row in csv.DictReader(file) if row["reason"] is not None}
    return {}
