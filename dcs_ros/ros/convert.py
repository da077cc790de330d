"""Converts a drone's states, plans and reports to ROS messages, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from nav_msgs.msg import Odometry
from transforms3d.euler import euler2quat, mat2euler
from transforms3d.quaternions import quat2mat

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.heading import Nose
from dcs_ros.models.linear import LinearModel
from dcs_ros.models.obstacles import in_space
from dcs_ros.msg import DroneStatus, Heading, PlannedDistribution
from dcs_ros.planners.base import FlightPlan, Report, State
from dcs_ros.ros.topics import doubles
from dcs_ros.scenario import Scenario

_ROUTINE = (State.FLYING, State.AT_GOAL, State.GIVING_WAY)


def has_attitude(scenario: Scenario, index: int) -> bool:
    model = scenario._spec.drones[index].model or scenario._spec.model
    return model.type.endswith("quadrotor")


def fits_odometry(scenario: Scenario, index: int) -> bool:
    """Whether an Odometry message can carry the drone's whole state."""
    return has_attitude(scenario, index) or scenario.drones[index].model.states == 2 * scenario.dimension


def to_odometry(name: str, state: Vector, dimension: int, attitude: bool, yaw: float = 0.0) -> Odometry:
    """Convert a state, which is turned by ``yaw`` [rad] if it has no attitude of its own.

    The twist is in the body frame, as nav_msgs/Odometry prescribes.
    """
    message = Odometry(child_frame_id=name)
    pose = message.pose.pose
    twist = message.twist.twist
    velocity = in_space(state[dimension : 2 * dimension])
    if attitude or yaw:
        quaternion = euler2quat(*(state[6:9] if attitude else (0.0, 0.0, yaw)))
        pose.orientation.w, pose.orientation.x, pose.orientation.y, pose.orientation.z = quaternion.tolist()
        velocity = quat2mat(quaternion).T @ velocity
    if attitude:
        twist.angular.x, twist.angular.y, twist.angular.z = state[9:12].tolist()
    pose.position.x, pose.position.y, pose.position.z = in_space(state[:dimension]).tolist()
    twist.linear.x, twist.linear.y, twist.linear.z = velocity.tolist()
    return message


def from_odometry(message: Odometry, dimension: int, attitude: bool) -> Vector:
    pose = message.pose.pose
    twist = message.twist.twist
    with np.errstate(invalid="ignore"):
        rotation = quat2mat([pose.orientation.w, pose.orientation.x, pose.orientation.y, pose.orientation.z])
        position, velocity, rate = (
            np.array([v.x, v.y, v.z]) for v in (pose.position, twist.linear, twist.angular)
        )
        parts = [position[:dimension], (rotation @ velocity)[:dimension]]
    return np.concatenate([*parts, mat2euler(rotation), rate] if attitude else parts)


def point_nose(nose: Nose, heading: Heading) -> None:
    if heading.mode == Heading.FORWARD:
        nose.point(None)
    elif heading.mode == Heading.FIXED and np.isfinite(heading.yaw):
        nose.point(heading.yaw)


def to_distribution(plan: FlightPlan, dt: float) -> PlannedDistribution:
    plan = plan.without_trim()
    inputs, states = plan.hold_gain.shape
    message = PlannedDistribution(step=plan.step, dt=dt, states=states, inputs=inputs)
    for name in ("mean", "covariance", "feedforward", "feedback", "hold_gain"):
        setattr(message, name, doubles(getattr(plan, name)))
    return message


def from_distribution(message: PlannedDistribution, model: LinearModel) -> FlightPlan:
    """Return the message's plan. Raises ValueError unless it is whole, finite and fits this model."""
    n, m = model.states, model.inputs
    T = len(message.feedforward) // m
    shapes = {
        "mean": (T + 1, n),
        "covariance": (T + 1, n, n),
        "feedforward": (T, m),
        "feedback": (T, m, n),
        "hold_gain": (m, n),
    }
    arrays = {name: np.frombuffer(getattr(message, name)).reshape(shape) for name, shape in shapes.items()}
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise ValueError("a number that is not finite")
    return FlightPlan(message.step, **arrays)


def to_status(report: Report, scenario: Scenario) -> DroneStatus:
    return DroneStatus(
        state=report.state.value,
        detail=report.detail,
        certified=bool(report.certified),
        neighbours=[scenario.drones[index].name for index in report.neighbours],
        primal_residual=float(report.primal_residual),
        dual_residual=float(report.dual_residual),
    )


def from_status(message: DroneStatus, scenario: Scenario) -> Report:
    """Return the message's report. Raises ValueError if its state is unknown."""
    neighbours = tuple(scenario.indices[name] for name in message.neighbours if name in scenario.indices)
    residuals = message.primal_residual, message.dual_residual
    return Report(State(message.state), message.certified, message.detail, neighbours, *residuals)


def to_diagnostic(name: str, report: Report, uncertified_steps: int) -> DiagnosticStatus:
    level = DiagnosticStatus.OK if report.state in _ROUTINE else DiagnosticStatus.WARN
    values = {
        "state": report.state.value,
        "certified": report.certified,
        "uncertified_steps": uncertified_steps,
        "neighbours": len(report.neighbours),
        "primal_residual": f"{report.primal_residual:.3g}",
        "dual_residual": f"{report.dual_residual:.3g}",
    }
    return DiagnosticStatus(
        level=level if report.certified else DiagnosticStatus.ERROR,
        name=f"dcs_ros: {name}",
        message=report.detail or report.state.value,
        hardware_id=name,
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def to_rows(points: Sequence[Any]) -> Matrix:
    """The ``geometry_msgs/Point``s as the rows of an array."""
    return np.array([(point.x, point.y, point.z) for point in points]).reshape(-1, 3)
