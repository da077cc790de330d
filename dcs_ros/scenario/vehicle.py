"""Resolves the blocks that describe a kind of vehicle: model, noise, cost, limits and sensing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.linear import LinearModel, double_integrator
from dcs_ros.models.quadrotor import GRAVITY, Quadrotor, QuadrotorModel
from dcs_ros.models.sensing import GaussMarkov, Sensor, Wind
from dcs_ros.scenario import schema, sensing
from dcs_ros.scenario.document import Key
from dcs_ros.scenario.resolved import Limits
from dcs_ros.scenario.shapes import KeyProblem, matrix, per_axis, positive_matrix, vector

PARTS = ("position", "velocity", "attitude", "rate")
DEFAULT_COST = schema.ScenarioSpec.model_fields["cost"].default
# Seconds in which a quadrotor is expected to change its tilt. It sets the weights on rates and torques.
TILT_TIME = 0.1
MAX_LATENCY = 20  # steps; the filter keeps a copy of the state for each
LONGEST_CORRELATION = 1e6  # s; a step would round a slower decay away


@dataclass(frozen=True, eq=False)
class Vehicle:
    """A resolved ``model`` block: the dynamics and, for a quadrotor, its frame."""

    model: LinearModel
    airframe: Quadrotor | None = None
    rotors: bool = False  # whether the input is the rotors' thrusts, and not the wrench


def resolve_model(spec: schema.ModelSpec, dt: float, key: Key) -> Vehicle:
    if isinstance(spec, schema.DoubleIntegratorSpec):
        return Vehicle(double_integrator(dt, spec.dimension))
    if isinstance(spec, schema.QuadrotorSpec):
        xx, yy, zz = per_axis(spec.inertia, 3, (*key, "inertia"))
        frame = Quadrotor(
            spec.mass, (xx, yy, zz), spec.arm_length, spec.max_rotor_thrust, spec.torque_per_thrust
        )
        if 4 * frame.max_rotor_thrust <= frame.mass * GRAVITY:
            raise KeyProblem((*key, "mass"), "the rotors cannot lift this mass. Raise max_rotor_thrust.")
        hover = frame.linearised(dt)
        rotors = spec.input == "rotors"
        to_wrench = frame.mixer if rotors else np.eye(4)
        linear = (hover.A, hover.B @ to_wrench, dt, 3)
        if spec.type == "quadrotor":
            return Vehicle(QuadrotorModel(*linear, frame, to_wrench), frame, rotors)
        return Vehicle(LinearModel(*linear), frame, rotors)
    n, m = max(len(spec.A), 1), max(len(spec.B[0]) if spec.B else 0, 1)
    A, B = matrix(spec.A, (n, n), (*key, "A")), matrix(spec.B, (n, m), (*key, "B"))
    dimension = spec.dimension or 0
    if n < 2 * dimension:
        raise KeyProblem(
            (*key, "dimension"), f"A has {n} states, too few for {dimension} positions and their velocities."
        )
    return Vehicle(LinearModel(A, B, dt, dimension))


def by_state(blocks: schema.StateBlocks, vehicle: Vehicle, key: Key) -> Vector:
    """One number for each state, and NaN for the parts that ``blocks`` leaves out."""
    size = vehicle.model.dimension
    values = np.full(vehicle.model.states, np.nan)
    for index, part in enumerate(PARTS):
        if (given := getattr(blocks, part)) is None:
            continue
        if not size:
            raise KeyProblem((*key, part), f"a linear model with no dimension has no {part}. Give a matrix.")
        if index >= 2 and not vehicle.airframe:
            raise KeyProblem((*key, part), f"only a quadrotor has {part}. Remove it.")
        values[index * size : (index + 1) * size] = per_axis(given, size, (*key, part))
    return values


def _refuse_both(spec: schema.StateBlocks, name: str, key: Key) -> None:
    for part in PARTS:
        if getattr(spec, part) is not None:
            raise KeyProblem((*key, name), f"both {name} and {part} are given. Keep one of them.")


def resolve_noise(spec: schema.NoiseSpec, vehicle: Vehicle, key: Key) -> Matrix:
    if spec.covariance is None:
        return np.diag(np.nan_to_num(by_state(spec, vehicle, key)) ** 2)
    _refuse_both(spec, "covariance", key)
    return positive_matrix(spec.covariance, vehicle.model.states, (*key, "covariance"), definite=False)


def resolve_sensor(spec: sensing.SensorSpec, vehicle: Vehicle, key: Key) -> Sensor:
    model = vehicle.model
    if not model.dimension:
        raise KeyProblem(key, "a linear model with no dimension has nothing to sense. Set model.dimension.")
    deviations = by_state(spec, vehicle, key)
    if np.isnan(deviations).all():
        deviations[:] = 0.0
    elif spec.position is None:
        raise KeyProblem(
            (*key, "position"), "missing. A part that is left out is not measured. Give 0 for an exact one."
        )
    if spec.latency > MAX_LATENCY * model.dt:
        raise KeyProblem(
            (*key, "latency"),
            f"{spec.latency:g} s is over {MAX_LATENCY} steps. Give it in seconds, or raise dt.",
        )
    measured = np.flatnonzero(~np.isnan(deviations))
    bias = None
    if spec.bias:
        bias = _gauss_markov(spec.bias.position, spec.bias.time, model, (*key, "bias", "position"))
    return Sensor(measured, deviations[measured], spec.latency, bias)


def _gauss_markov(deviations: list[float], time: float, model: LinearModel, key: Key) -> GaussMarkov | None:
    """Return the process whose ``deviations`` are at ``key``, or None if they are all zero."""
    if not model.dt <= time <= LONGEST_CORRELATION:
        raise KeyProblem(
            (*key[:-1], "time"),
            f"{time:g} s is not between a step, {model.dt:g} s, and {LONGEST_CORRELATION:g} s. "
            "An error that is over within a step is noise.",
        )
    return GaussMarkov(per_axis(deviations, model.dimension, key), time) if any(deviations) else None


def _is_point(model: LinearModel) -> bool:
    point = double_integrator(model.dt, model.dimension)
    return model.B.shape == point.B.shape and np.allclose(np.c_[model.A, model.B], np.c_[point.A, point.B])


def resolve_lag(spec: sensing.InnerLoopSpec, vehicle: Vehicle, key: Key) -> Vector | None:
    model = vehicle.model
    if not _is_point(model):
        raise KeyProblem(
            key, "only a double_integrator has an inner loop. Remove it, or give it to those drones alone."
        )
    lag = per_axis(spec.lag, model.dimension, (*key, "lag"))
    return lag if lag.any() else None


def resolve_wind(spec: sensing.WindSpec, model: LinearModel, key: Key) -> Wind:
    dimension = model.dimension
    if not dimension:
        raise KeyProblem(key, "a linear model with no dimension feels no wind. Set model.dimension.")
    velocity = vector(spec.velocity or [0.0] * dimension, [dimension], (*key, "velocity"))
    allowance = per_axis(spec.allowance, dimension, (*key, "allowance"))
    gusts = None
    if spec.gusts:
        gusts = _gauss_markov(spec.gusts.std, spec.gusts.time, model, (*key, "gusts", "std"))
    return Wind(velocity, spec.drag, allowance, spec.drift, gusts)


def resolve_cost(spec: schema.CostSpec, vehicle: Vehicle, key: Key) -> tuple[Matrix, Matrix]:
    """Return Q and R. For a quadrotor, ``input`` weights the acceleration that thrust and tilt amount to."""
    model = vehicle.model
    frame = vehicle.airframe
    effort = per_axis(spec.input or DEFAULT_COST.input, 3 if frame else model.inputs, (*key, "input"))
    states = np.zeros(model.states)
    states[: 2 * model.dimension] = np.repeat(DEFAULT_COST.position + DEFAULT_COST.velocity, model.dimension)
    if frame:
        tilt = effort[[1, 0, 2]] * GRAVITY**2
        states[6:] = np.r_[tilt, tilt * TILT_TIME**2]
        effort = np.r_[effort[2] / frame.mass**2, tilt * (TILT_TIME**2 / np.array(frame.inertia)) ** 2]

    if spec.Q is not None:
        _refuse_both(spec, "Q", key)
        Q = positive_matrix(spec.Q, model.states, (*key, "Q"), definite=False)
    else:
        given = by_state(spec, vehicle, key)
        Q = np.diag(np.where(np.isnan(given), states, given))
    if spec.R is None:
        to_wrench = frame.mixer if frame and vehicle.rotors else np.eye(model.inputs)
        return Q, (to_wrench.T * effort) @ to_wrench
    if spec.input is not None:
        raise KeyProblem((*key, "R"), "both R and input are given. Keep one of them.")
    return Q, positive_matrix(spec.R, model.inputs, (*key, "R"), definite=True)


def resolve_limits(spec: schema.LimitsSpec, vehicle: Vehicle, key: Key) -> Limits:
    model = vehicle.model
    size = vehicle.model.dimension
    for name in ("velocity", "speed", "acceleration", "workspace"):
        if getattr(spec, name) is not None and not size:
            raise KeyProblem(
                (*key, name), f"a linear model with no dimension has no {name}. Use limits.state or .input."
            )
    speed = np.full(3, np.inf)
    acceleration = np.full(3, np.inf)
    workspace = np.array([[-np.inf] * 3, [np.inf] * 3])
    if spec.velocity is not None:
        speed[:size] = per_axis(spec.velocity, size, (*key, "velocity"))
    if spec.acceleration is not None:
        acceleration[:size] = per_axis(spec.acceleration, size, (*key, "acceleration"))
    if spec.workspace is not None:
        workspace[:, :size] = _range(spec.workspace, size, (*key, "workspace"))
    if spec.jerk is not None and not _is_point(model):
        raise KeyProblem(
            (*key, "jerk"),
            "only a double_integrator is commanded an acceleration. Use limits.state or .input.",
        )
    states = _range(spec.state, model.states, (*key, "state"))
    inputs = _range(spec.input, model.inputs, (*key, "input"))
    if frame := vehicle.airframe:
        inputs = np.clip(inputs, *(frame.rotor_range() if vehicle.rotors else frame.input_range()))

    entries = np.eye(model.states + model.inputs)
    # Thrust and torque differ by orders of magnitude; rows scaled to their range weigh alike.
    spans = np.where(np.isfinite(inputs).all(0), np.ptp(inputs, axis=0) / 2, 1.0)
    rows = [
        *_sides("limits.workspace {axis}", entries[:size], workspace),
        *_sides("limits.velocity {axis}", entries[size : 2 * size], np.array([-speed, speed])),
        *_sides(
            "limits.acceleration {axis}", model.acceleration_map, np.array([-acceleration, acceleration])
        ),
        *_sides("limits.state {index}", entries[: model.states], states),
        *_sides("limits.input {index}", entries[model.states :], inputs, spans),
    ]
    return Limits(
        names=tuple(name for name, _, _ in rows),
        directions=np.array([direction for _, direction, _ in rows]).reshape(len(rows), len(entries)),
        bounds=np.array([bound for _, _, bound in rows]),
        speed=np.minimum(speed, np.where(np.arange(3) < size, spec.speed or np.inf, np.inf)),
        norm_speed=spec.speed or np.inf,
        acceleration=acceleration,
        workspace=workspace,
        jerk=None if spec.jerk is None else per_axis(spec.jerk, size, (*key, "jerk")),
    )


def _range(spec: schema.RangeSpec | schema.WorkspaceSpec | None, size: int, key: Key) -> Matrix:
    ends = np.array([[-np.inf] * size, [np.inf] * size])
    for end, name in zip(ends, ("min", "max"), strict=True):
        if (given := getattr(spec, name, None)) is not None:
            end[:] = vector([end[0] if value is None else value for value in given], [size], (*key, name))
    if (empty := np.flatnonzero(ends[0] >= ends[1])).size:
        low, high = ends[:, empty[0]]
        problem = f"{low:g} is not below the max, {high:g}. Widen it."
        if low == high and empty[0] == 2 and isinstance(spec, schema.WorkspaceSpec):
            problem += " To fly at one height, set model.dimension: 2 and give places as [x, y]."
        raise KeyProblem((*key, "min", int(empty[0])), problem)
    return ends


def _sides(
    name: str, directions: Matrix, ends: Matrix, spans: Vector | None = None
) -> Iterator[tuple[str, Vector, float]]:
    """Yield the name, direction and bound of each finite side of a range, scaled by ``spans``."""
    for index, direction in enumerate(directions):
        label = name.format(index=index, axis="xyz"[index % 3])
        unit = 1.0 if spans is None else spans[index]
        for sign, relation, end in ((-1, "≥", ends[0, index]), (1, "≤", ends[1, index])):
            if np.isfinite(end):
                yield f"{label} {relation} {end:g}", sign * direction / unit, sign * end / unit
