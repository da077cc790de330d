"""The keys of a scenario file, with their types and defaults. docs/scenario.md describes them."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dcs_ros.models.quadrotor import Quadrotor
from dcs_ros.scenario.fields import (
    READ,
    WHOLE,
    Block,
    Dimension,
    NonNegative,
    Number,
    Numbers,
    Positive,
    PositivePerAxis,
    StateBlocks,
    Table,
    Text,
    fold_type,
)
from dcs_ros.scenario.hardware import MonitorSpec, SiteSpec, VehicleSpec
from dcs_ros.scenario.parser import MAX_DRONES
from dcs_ros.scenario.sensing import InnerLoopSpec, SensorSpec, WindSpec

FORMAT = 1
MAX_HORIZON = 1_000
MAX_NAME = 64
OPEN_DURATION = 30 * 86400.0  # s, unless stated, for a team that waits for orders
ROS_NAME = r"[A-Za-z](_?[A-Za-z0-9])*"


def _ros_name(name: str) -> str:
    if not re.fullmatch(ROS_NAME, name) or len(name) > MAX_NAME:
        raise ValueError(
            f'"{name[:80]}" cannot be a ROS namespace. Start with a letter, and use at most '
            f"{MAX_NAME} letters, digits and single underscores"
        )
    if name == "swarm":
        raise ValueError('"swarm" is the namespace of the whole team. Choose another name')
    return name


def _known_format(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"this dcs_ros reads format {FORMAT}, not {version}. Upgrade it for a newer file")
    return version


class DoubleIntegratorSpec(Block):
    type: Literal["double_integrator"] = "double_integrator"
    dimension: Dimension = 3


class QuadrotorSpec(Block):
    type: Literal["linear_quadrotor", "quadrotor"]
    input: Literal["wrench", "rotors"] = "wrench"
    dimension: Annotated[int, Field(ge=3, le=3)] = 3
    mass: Positive = Quadrotor.mass
    inertia: PositivePerAxis = Field(default_factory=lambda: list(Quadrotor.inertia))
    arm_length: Positive = Quadrotor.arm_length
    max_rotor_thrust: Positive = Quadrotor.max_rotor_thrust
    torque_per_thrust: Positive = Quadrotor.torque_per_thrust


class LinearSpec(Block):
    type: Literal["linear"]
    A: Table
    B: Table
    dimension: Dimension | None = None


ModelSpec = Annotated[
    DoubleIntegratorSpec | QuadrotorSpec | LinearSpec, Field(discriminator="type"), BeforeValidator(fold_type)
]


class NoiseSpec(StateBlocks):
    covariance: Table | None = None


class CostSpec(StateBlocks):
    input: PositivePerAxis | None = None
    Q: Table | None = None
    R: Table | None = None


class WorkspaceSpec(Block):
    min: Numbers
    max: Numbers


class RangeSpec(Block):
    """Bounds on each entry of a vector; ``null`` leaves one free."""

    min: list[Number | None] | None = None
    max: list[Number | None] | None = None


class LimitsSpec(Block):
    velocity: PositivePerAxis | None = None
    acceleration: PositivePerAxis | None = None
    speed: Positive | None = None
    jerk: PositivePerAxis | None = None
    workspace: WorkspaceSpec | None = None
    state: RangeSpec | None = None
    input: RangeSpec | None = None


class SafetySpec(Block):
    distance: NonNegative = 0.3
    downwash: Positive = 1.0
    risk: Annotated[float, Field(allow_inf_nan=False, ge=1e-15, lt=0.5), READ] | None = 1e-3
    flight_risk: Annotated[float, Field(allow_inf_nan=False, ge=1e-15, lt=0.5), READ] | None = None
    centroid: WorkspaceSpec | None = None

    @model_validator(mode="after")
    def _one_risk(self) -> "SafetySpec":
        if self.flight_risk is None:
            return self
        if self.risk and "risk" in self.model_fields_set:
            raise ValueError("both risk and flight_risk are given. Keep one of them")
        return self.model_copy(update={"risk": None})


class ObstacleBase(Block):
    center: Numbers
    velocity: Numbers | None = None
    position_std: NonNegative = 0.0
    velocity_std: NonNegative = 0.0
    known: bool | None = None


class RoundSpec(ObstacleBase):
    type: Literal["sphere", "cylinder"]
    radius: Positive


class BoxSpec(ObstacleBase):
    type: Literal["box"]
    size: PositivePerAxis


ObstacleSpec = Annotated[RoundSpec | BoxSpec, Field(discriminator="type"), BeforeValidator(fold_type)]


class NetworkSpec(Block):
    range: Positive | None = None
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0
    loss: Annotated[float, Field(allow_inf_nan=False, ge=0, le=1), READ] = 0.0


class SolverSpec(Block):
    time_limit: Positive | None = None


class ConsensusSpec(SolverSpec):
    penalty: Positive = 4.0


class HierarchicalSpec(SolverSpec):
    neighbours: Literal["predictions", "positions"] = "predictions"
    model: Literal["scheduled", "frozen"] = "scheduled"
    keep_in_range: bool = True


class PlannerSpec(Block):
    rounds: Annotated[int, Field(ge=1, le=100), WHOLE] = 2
    replan_every: Annotated[int, Field(ge=1), WHOLE] = 1
    gains: Literal["steered", "fixed"] = "steered"
    safety_filter: bool = False
    consensus: ConsensusSpec = ConsensusSpec.model_construct()
    hierarchical: HierarchicalSpec = HierarchicalSpec.model_construct()
    centralized: SolverSpec = SolverSpec.model_construct()


class WaypointSpec(Block):
    time: Positive
    position: Numbers


class ReferencePointSpec(Block):
    time: NonNegative
    position: Numbers


class FormationPoseSpec(ReferencePointSpec):
    yaw: Number = 0.0


class DroneSpec(Block):
    name: Annotated[Text, AfterValidator(_ros_name), Field(json_schema_extra={"pattern": f"^{ROS_NAME}$"})]
    start: Numbers
    goal: Numbers | None = None
    start_std: StateBlocks | None = None
    goal_std: StateBlocks | None = None
    start_covariance: Table | None = None
    goal_covariance: Table | None = None
    waypoints: list[WaypointSpec] | None = None
    reference: list[ReferencePointSpec] | None = None
    radius: NonNegative | None = None
    model: ModelSpec | None = None
    noise: NoiseSpec | None = None
    cost: CostSpec | None = None
    limits: LimitsSpec | None = None
    sensor: SensorSpec | None = None
    inner_loop: InnerLoopSpec | None = None
    vehicle: VehicleSpec | None = None


class ScenarioSpec(Block):
    # Defaults are constructed, not validated, which would build each block a second time at every start.
    format: Annotated[int, AfterValidator(_known_format)] = FORMAT
    name: Text | None = None
    dt: Annotated[float, Field(allow_inf_nan=False, ge=1e-4, le=1e3), READ] = 0.1
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON), WHOLE] = 15
    duration: Positive = 60.0
    goal_tolerance: Positive | None = None
    model: ModelSpec = DoubleIntegratorSpec.model_construct()
    noise: NoiseSpec = NoiseSpec.model_construct(position=[0.002], velocity=[0.03])
    cost: CostSpec = CostSpec.model_construct(position=[1.0], velocity=[0.3], input=[0.1])
    limits: LimitsSpec = LimitsSpec.model_construct()
    safety: SafetySpec = SafetySpec.model_construct()
    network: NetworkSpec = NetworkSpec.model_construct()
    planner: PlannerSpec = PlannerSpec.model_construct()
    sensor: SensorSpec | None = None
    inner_loop: InnerLoopSpec | None = None
    wind: WindSpec | None = None
    monitor: MonitorSpec | None = None
    site: SiteSpec | None = None
    obstacles: list[ObstacleSpec] = Field(default_factory=list)
    formation: Table | None = None
    formation_path: list[FormationPoseSpec] | None = None
    drones: Annotated[list[DroneSpec], Field(min_length=1, max_length=MAX_DRONES)]

    @property
    def awaits_orders(self) -> bool:
        own = any(entry.goal or entry.waypoints or entry.reference for entry in self.drones)
        return self.formation is None and not (own or self.formation_path)

    @model_validator(mode="after")
    def _open_ended(self) -> "ScenarioSpec":
        if self.awaits_orders and "duration" not in self.model_fields_set:
            return self.model_copy(update={"duration": OPEN_DURATION})
        return self
