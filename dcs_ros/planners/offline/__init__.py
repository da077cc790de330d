"""One covariance steering problem for the whole team, from start to goal."""

from dcs_ros.planners.offline.result import Plan, load_plan
from dcs_ros.planners.offline.team import plan

__all__ = ["Plan", "load_plan", "plan"]
