"""Result folders for the tests: the stored ones, and fresh ones."""

from pathlib import Path

from dcs_ros.results import ResultFolder
from dcs_ros.sim.flight import Simulation

STORED = Path(__file__).parents[1] / "stored"


def fly(scenario, path, method="steering"):
    """As ``dcs sim`` does."""
    folder, simulation = ResultFolder.create(scenario, path), Simulation(scenario, 0, method, "model")
    simulation.world.log_to(folder.trajectory)
    folder.save_flight(scenario, simulation.run())
    return folder
