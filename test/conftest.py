import os

import pytest
import yaml
from hypothesis import HealthCheck, settings

import dcs_ros

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def scenario_of(tmp_path):
    """Load a scenario made of these keys. A drone is (start, goal), with a dict of more keys if need be."""

    def load(drones, **keys):
        dimension = min(len(drones[0][0]), 3)
        data = {
            "model": {"type": "double_integrator", "dimension": dimension},
            "limits": {"velocity": 1.5, "acceleration": 4},
            "safety": {"risk": 1e-5},
            "duration": 30,
            **keys,
            "drones": [
                {"name": f"cf{i + 1}", "start": list(map(float, start)), **dict(*more)}
                | ({} if goal is None else {"goal": list(map(float, goal))})
                for i, (start, goal, *more) in enumerate(drones)
            ],
        }
        path = tmp_path / "made.yaml"
        path.write_text(yaml.safe_dump(data))
        return dcs_ros.load_scenario(path)

    return load


@pytest.fixture
def swarm_of(scenario_of, tmp_path):
    """Like ``scenario_of``, for real nodes. They are all ended after the test."""
    from support.swarm import Swarm

    made = []

    def make(drones, **keys):
        made.append(Swarm(scenario_of(drones, **{"duration": 200, **keys}), tmp_path))
        return made[-1]

    yield make
    for swarm in made:
        swarm.close()
