"""From the files of a flight to its calibration."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

from dcs_ros.calibration.bag import is_bag, read_bag
from dcs_ros.calibration.blocks import Blocks, blocks_of, flow
from dcs_ros.calibration.log import Log, cut, read_csv
from dcs_ros.calibration.plausibility import believable_fit
from dcs_ros.calibration.ulog import is_ulog, read_ulog
from dcs_ros.errors import InputError
from dcs_ros.results import ResultFolder
from dcs_ros.scenario import Scenario, load_scenario, save_scenario


@dataclass(frozen=True, eq=False)
class Calibration:
    """The scenario blocks that were fitted to a log."""

    log: Log
    blocks: Blocks
    drone: str | None  # the one that was fitted, if not the team

    @property
    def text(self) -> str:
        """YAML, to paste into a scenario."""
        log = self.log
        count = len(self.log.names)
        place = "the drone's entry, and dt and wind in the team's" if self.drone else "the scenario"
        lines = [
            f"# Fitted to {log.steps} steps of {count} drone{'s' * (count != 1)}.",
            *([f"# {log.omissions}"] if log.left_out else []),
            f"# Put these in {place}, in place of any keys of the same names.",
            f"dt: {log.dt:g}",
        ]
        return "\n".join([*lines, *(f"{name}: {flow(block)}" for name, block in self.blocks.items())])

    def save(self, flown: str | Path, path: Path) -> None:
        """Write the scenario at ``flown`` with the fitted blocks in it."""
        scenario = load_scenario(flown)
        if self.drone and self.drone not in scenario.indices:
            raise InputError(f'{flown} has no drone "{self.drone}". Name the scenario that was flown.')
        entry = f"drones.{scenario.indices[self.drone]}." if self.drone else ""
        settings = [
            f"{'' if key == 'wind' else entry}{key}={flow(block)}" for key, block in self.blocks.items()
        ]
        own = scenario._spec.drones[scenario.indices[self.drone]].sensor if self.drone else None
        if (sensor := own or scenario._spec.sensor) and "sensor" in self.blocks:  # No log shows these keys.
            kept = sensor.model_dump(include={"range", "cloud", "objects"}, exclude_none=True)
            settings += [f"{entry}sensor.{key}={json.dumps(value)}" for key, value in kept.items()]
        try:
            save_scenario(load_scenario(flown, settings), path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


def flown_scenario(path: Path, named: str | None) -> str | Path | None:
    """The scenario that the user named, or else that of the run which ``path`` is, or is in."""
    beside = (ResultFolder(folder).scenario for folder in (path, path.parent))
    return named or next(filter(Path.is_file, beside), None)


def calibrate_flight(
    path: Path,
    flown: str | Path | None = None,
    drone: str | None = None,
    start: float = 0.0,
    end: float | None = None,
) -> Calibration:
    """Fit the run's folder, CSV file, bag or ULog at ``path``, from ``start`` to ``end`` [s] into it."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give a run's folder, a CSV file, a bag or a ULog.")
    bag = is_bag(path)
    if path.is_dir() and not bag and not (path := ResultFolder(path).trajectory).is_file():
        raise InputError(f"{path.parent}: neither a run's {path.name} nor a bag's metadata.yaml is in it.")
    ulog = is_ulog(path)
    scenario = None if flown is None else load_scenario(flown)
    simulated = scenario is not None and not scenario.vehicles and not ulog
    if ulog:
        tracks = read_ulog(path, scenario.dt if scenario else None)
        tracks = [replace(track, name=drone or track.name) for track in tracks]  # A ULog names no drone.
    else:
        tracks = read_bag(path) if bag else read_csv(path)
    if drone is not None:
        names = [track.name for track in tracks]
        if drone not in names:
            raise InputError(f'{path}: no drone "{drone}" is in it. Use one of {", ".join(names[:20])}.')
        tracks = [tracks[names.index(drone)]]
    log = cut(tracks, path, start, math.inf if end is None else end, airborne=simulated and _is_run(path))
    if scenario:
        _check_match(scenario, log)
    blocks = blocks_of(believable_fit(log, path, late=bag or not simulated), log)
    wind = scenario.drones[0].wind if scenario and simulated else None
    if wind and wind.velocity.any() and "wind" in blocks:
        blocks["wind"]["velocity"] = wind.velocity.tolist()  # A simulated wind is known, and stays as it was.
    if scenario and "sensor" in blocks:
        sensor = scenario.drones[scenario.indices.get(drone or "", 0)].sensor
        if sensor and sensor.bias:  # No log shows a bias without the truth beside it, so it stays as it was.
            blocks["sensor"]["bias"] = {"position": sensor.bias.deviations.tolist(), "time": sensor.bias.time}
    return Calibration(log, blocks, drone)


def _is_run(path: Path) -> bool:
    return path == ResultFolder(path.parent).trajectory


def _check_match(scenario: Scenario, log: Log) -> None:
    if not math.isclose(scenario.dt, log.dt, rel_tol=0.01):
        raise scenario.error(
            ("dt",), f"the log has a step every {log.dt:g} s. Name the scenario that was flown."
        )
    for drone in scenario.drones:
        if drone.name in log.names and drone.model.states != 2 * log.dimension:
            raise scenario.error(
                scenario.key_of(drone, "model"),
                f"the log is fitted as a double_integrator in {log.dimension} dimensions, which {drone.name} "
                "is not. Fly it as one, or choose another with --drone.",
            )
