"""Users' own planners, which turn what a drone knows into an acceleration. See docs/extending.md."""

from dcs_ros.planners.reactive.interface import Neighbour, ReactivePlanner

__all__ = ["Neighbour", "ReactivePlanner"]
