"""What the drones and their coordinator tell each other. msg/Coordination.msg is the same on the wire."""

from dataclasses import dataclass

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.mpc.messages import TrackMessage


@dataclass(frozen=True, eq=False)
class Request:
    """What the coordinator needs to plan for one drone, from the next step on."""

    states: Matrix  # of the plan that the drone has, from the state that it expects
    inputs: Matrix
    targets: Matrix  # the position that draws each state


@dataclass(frozen=True, eq=False)
class Answer:
    """The coordinator's plan for the team."""

    team: Vector  # every drone's plan, as TeamLayout packs them
    served: tuple[int, ...]  # the drones whose requests came; the others must keep the plans that they have


@dataclass(frozen=True, eq=False)
class CoordinationMessage(TrackMessage):
    """Carries a request to the coordinator, or its answer."""

    channel = "centralized"

    request: Request | None  # in round 0, to the coordinator
    answer: Answer | None  # in round 1, from it
