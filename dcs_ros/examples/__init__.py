"""The two examples of the violation-free method. Each writes a picture and its figures into a folder."""

from dcs_ros.examples.formation import FormationFigures, run_formation
from dcs_ros.examples.resource_allocation import ResourceAllocationFigures, run_resource_allocation

__all__ = ["FormationFigures", "ResourceAllocationFigures", "run_formation", "run_resource_allocation"]
