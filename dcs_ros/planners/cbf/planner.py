"""``--method cbf``: the safety filter after a plain controller."""

from dcs_ros.planners.cbf.pilot import Pilot, regulator_gain
from dcs_ros.planners.cbf.safety_filter import SafetyFilter
from dcs_ros.scenario import Scenario


class BarrierPlanner(SafetyFilter):
    """Flies one drone with the LQR ``Pilot`` behind the safety filter."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        super().__init__(scenario, index, Pilot(scenario, index))

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        super().check(scenario)
        for index, drone in enumerate(scenario.drones):
            regulator_gain(scenario, drone)
            if drone.goal_covariance:
                raise scenario.error(
                    ("drones", index),
                    f"cbf does not steer covariances, so it cannot keep the goal_std or goal_covariance of "
                    f"{drone.name}. Remove it, or use --method steering.",
                )
