"""The risk of whole flights, and flights in gusts: our own, and RotorPy's Dryden turbulence.

Usage: python -m benchmarks.weather [risk] [gusts] [dryden]
"""

import sys
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np

from dcs_ros import load_scenario, simulate
from dcs_ros.arrays import Matrix
from dcs_ros.calibration.flight import calibrate_flight
from dcs_ros.campaign.intervals import Proportion
from dcs_ros.campaign.violations import count_violations
from dcs_ros.scenario import Scenario
from dcs_ros.sim.flight import make_simulation
from dcs_ros.sim.result import Flight
from dcs_ros.sim.wander import Wander

FLIGHT_RISK = 0.05
# Two drones that cannot pass lean on each other, and on the wall beside their goals.
PRESSED = [
    f"safety.flight_risk={FLIGHT_RISK}",
    "duration=2",
    "noise.position=0.01",
    "limits.workspace={min: [-3, -0.1, 0.9], max: [3, 0.1, 1.1]}",
    "drones=[{name: a, start: [-0.3, 0, 1], goal: [2, 0.1, 1]},"
    " {name: b, start: [0.3, 0, 1], goal: [-2, 0.1, 1]}]",
]
MEAN_WIND = (2.0, 0.0, 0.0)  # m/s
# RotorPy's intensities. At steps of 0.05 s they give gusts of about a tenth of these, in m/s.
INTENSITIES = (15.0, 15.0, 7.0)
LEAD_IN = 2000  # steps, since RotorPy's turbulence begins from calm


def pressed(runs: int = 1000) -> None:
    scenario = load_scenario("circle8", PRESSED)
    failed = uncertified = 0
    least = np.inf
    for seed in range(runs):
        flight = simulate(scenario, seed)
        failed += any(count.broken for count in count_violations(scenario, flight).values())
        uncertified += flight.uncertified_steps
        least = min(least, flight.separations.min())
    print(
        f"flight_risk {FLIGHT_RISK} (z = {scenario.quantile:.2f}): {failed} of {runs} flights collide "
        f"or break a limit (at most {Proportion.of(failed, runs).high:.2%}); least separation {least:.3f} m; "
        f"{uncertified} uncertified steps"
    )


def _report(name: str, flights: list[Flight]) -> None:
    arrivals = [flight.arrival_time or 0.0 for flight in flights if flight.status == "arrived"]
    print(
        f"{name}: {len(arrivals)} of {len(flights)} arrive, by {max(arrivals, default=np.nan):.1f} s; "
        f"least separation {min(flight.separations.min() for flight in flights):.3f} m; "
        f"top speed {max(np.abs(flight.velocities).max() for flight in flights):.2f} m/s; "
        f"{sum(flight.uncertified_steps for flight in flights)} uncertified steps",
        flush=True,
    )


def gusts() -> None:
    scenario = load_scenario("gusts8")
    _report("gusts8", [simulate(scenario, seed) for seed in range(20)])


class _Replayed(Wander):
    """A wind that was drawn beforehand."""

    def __init__(self, path: Matrix) -> None:
        self._path = iter(path)
        self.step()

    def step(self) -> None:
        self.value = next(self._path)


def fly_in_dryden(scenario: Scenario, seed: int, log: Path | None = None, *, stay: bool = False) -> Flight:
    """Fly RotorPy's Crazyflies in RotorPy's turbulence, whatever gusts the scenario tells them of."""
    # The module imports PyTorch, which only its batched models use.
    known = sys.modules.setdefault("torch", stand_in := ModuleType("torch"))
    from rotorpy.wind.dryden_utils import DrydenWind

    if known is stand_in:
        del sys.modules["torch"]
    np.random.seed(seed)  # noqa: NPY002
    turbulence = DrydenWind(*MEAN_WIND, *INTENSITIES)
    path = np.array([turbulence.getWind(scenario.dt) for _ in range(LEAD_IN + scenario.steps + 1)])
    simulation = make_simulation(scenario, seed, "steering", "rotorpy", stay=stay)
    for plant in simulation.world.plants:
        plant.air = _Replayed(path[LEAD_IN:])
    if log:
        simulation.world.log_to(log)
    return simulation.run()


def dryden(runs: int = 5) -> None:
    """Calibrate on one drone that flies to and fro for a minute, and then fly circle8 with the result."""
    corners = ([2, 1, 2], [-1, 2, 1], [-2, -1, 2], [1, -2, 1]) * 4
    waypoints = [{"time": 3.5 * leg, "position": corner} for leg, corner in enumerate(corners, 1)]
    drone = {"name": "cf1", "start": [0, 0, 1], "goal": [0, 0, 1], "waypoints": waypoints}
    with tempfile.TemporaryDirectory() as folder:
        log, fitted = Path(folder, "trajectory.csv"), Path(folder, "fitted.yaml")
        fly_in_dryden(load_scenario("circle8", [f"drones=[{drone}]", "duration=60"]), 100, log, stay=True)
        calibration = calibrate_flight(log, "circle8")
        print(calibration.text, flush=True)
        calibration.save("circle8", fitted)
        scenario = load_scenario(fitted)
    _report(
        "circle8 in Dryden turbulence, calibrated", [fly_in_dryden(scenario, seed) for seed in range(runs)]
    )


if __name__ == "__main__":
    parts = {"risk": pressed, "gusts": gusts, "dryden": dryden}
    for part in sys.argv[1:] or parts:
        parts[part]()
