"""What drones tell each other. msg/TeamCopy.msg is the same on the wire."""

from dataclasses import dataclass

from dcs_ros.arrays import Vector
from dcs_ros.planners.mpc.messages import TrackMessage


@dataclass(frozen=True, eq=False)
class CopyMessage(TrackMessage):
    """Carries one drone's copy of the team's plan."""

    channel = "consensus"

    start: Vector  # the state that the sender expects to have at the next step
    copy: Vector  # its θ: every drone's inputs and states from the next step on, as TeamLayout packs them
