"""What drones tell each other. msg/Prediction.msg is the same on the wire."""

from dataclasses import dataclass

from dcs_ros.planners.mpc.course import Track
from dcs_ros.planners.mpc.messages import TrackMessage


@dataclass(frozen=True, eq=False)
class PredictionMessage(TrackMessage):
    """Carries the plan that a drone flies, and the one that it proposes."""

    channel = "hierarchical"

    proposal: Track | None  # the plan that the sender would fly from the next step on
