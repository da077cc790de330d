"""The scenario file: its keys, how it is read and checked, and what it stands for."""

from dcs_ros.scenario.loader import load_scenario, save_scenario
from dcs_ros.scenario.resolved import CovarianceBound, Drone, Limits, Scenario

__all__ = ["CovarianceBound", "Drone", "Limits", "Scenario", "load_scenario", "save_scenario"]
