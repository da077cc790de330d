"""The methods, by name. Each is imported only when used, since some need heavy libraries."""

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from dcs_ros.errors import InfeasibleError, InputError
from dcs_ros.models.quadrotor import QuadrotorModel
from dcs_ros.planners.base import Message, Planner
from dcs_ros.planners.reactive import ReactivePlanner
from dcs_ros.scenario import Drone, Scenario, load_scenario
from dcs_ros.scenario.checks import check_flyable

# Each is a subclass of Planner that is made from (scenario, index).
METHODS = {
    "steering": "steering.planner.SteeringPlanner",
    "consensus": "consensus.planner.ConsensusPlanner",
    "hierarchical": "hierarchical.planner.HierarchicalPlanner",
    "hierarchical-barrier": "hierarchical.planner.HierarchicalBarrierPlanner",
    "centralized": "centralized.planner.CentralizedPlanner",
    "cbf": "cbf.planner.BarrierPlanner",
}
Method = str | type[ReactivePlanner]  # one of METHODS, or a user's class, or its "module:Class"
_SAFETY_FILTER = "cbf.safety_filter.SafetyFilter"
_ESTIMATOR = "estimation.planner.EstimatingPlanner"


def _load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"dcs_ros.planners.{module}"), name)


def _find(method: Method) -> Any:
    """Return the class or factory that checks a scenario for ``method`` and makes its planners."""
    if method in METHODS:
        return _load(METHODS[str(method)])
    if isinstance(method, str) and ":" not in method:
        raise InputError(
            f'there is no method "{method}". Use one of {", ".join(METHODS)}, or module:Class for your own.'
        )
    return _load("reactive.planner.ReactiveMethod")(_load("reactive.loading.find_planner")(method))


def _filtered(scenario: Scenario, method: Method) -> bool:
    return scenario.planner.safety_filter and method != "cbf"


def is_wrapped(scenario: Scenario, method: Method) -> bool:
    """Whether ``make_planner`` puts a Kalman filter or the safety filter round any drone's planner."""
    return _filtered(scenario, method) or any(drone.estimated for drone in scenario.drones)


def planned_scenario(scenario: Scenario, method: Method) -> Scenario:
    """The scenario as ``method`` sees it, which differs only for drones with a Kalman filter."""
    if not any(drone.estimated for drone in scenario.drones):
        return scenario
    from dcs_ros.planners.estimation.belief import as_planned

    return as_planned(scenario, error_apart=_error_apart(scenario, method))


def _error_apart(scenario: Scenario, method: Method) -> bool:
    """Whether ``method`` has a place for the estimation error, apart from the noise."""
    return method == "steering" and not _filtered(scenario, method)


def _check_response(scenario: Scenario, method: Method) -> None:
    """Raise InputError if a drone has lag, drag or a limit on jerk and ``method`` cannot plan with them."""
    barriers = method == "cbf" or _filtered(scenario, method)
    for drone in scenario.drones:
        if not drone.responds_otherwise:
            continue
        key = ("wind",) if drone.lag is None else scenario.key_of(drone, "inner_loop")
        if drone.limits.jerk is not None:
            key = scenario.limit_key(drone, "jerk")
        if barriers:
            problem = "the barriers of cbf and planner.safety_filter do not allow for it"
        elif method != "steering" and isinstance(drone.model, QuadrotorModel):
            problem = f"{method} does not allow for it on the nonlinear quadrotor"
        else:
            continue
        raise scenario.error(key, f"{problem}. Remove it, or use steering with no filter.")


def check_flight(scenario: Scenario, method: Method) -> None:
    """Raise InputError unless ``method`` can fly the scenario."""
    found = _find(method)
    check_flyable(scenario)
    _check_response(scenario, method)
    if method != "steering" or _filtered(scenario, method):
        scenario.refuse_norm_speed("only steering with no safety filter keeps it.")
        scenario.refuse_perception(
            "only steering with no safety filter learns of obstacles in flight. "
            "Use that, or remove this and each `known: false`."
        )
    if (planned := planned_scenario(scenario, method)) is not scenario:
        check_flyable(scenario := planned)
    found.check(scenario)
    if _filtered(scenario, method):
        _load(_SAFETY_FILTER).check(scenario)
    elif scenario.centroid_region is not None and method != "cbf":
        raise scenario.error(
            ("safety", "centroid"),
            f"{method} cannot keep it. Set planner.safety_filter, or use --method cbf.",
        )


def cannot_hold_station(drone: Drone, error: InfeasibleError) -> InfeasibleError:
    return InfeasibleError(f"{drone.name} cannot hold station: {error}")


def make_planner(scenario: Scenario, index: int, method: Method) -> Planner:
    """Make the planner of drone ``index``, inside the safety filter and Kalman filter if it needs them."""
    scenario = scenario.as_known
    planned = planned_scenario(scenario, method)
    try:
        planner: Planner = _find(method)(planned, index)
    except InfeasibleError as error:
        raise cannot_hold_station(scenario.drones[index], error) from None
    if _filtered(scenario, method):
        planner = _load(_SAFETY_FILTER)(planned, index, planner)
    if scenario.drones[index].estimated:
        planner = _load(_ESTIMATOR)(scenario, index, planner, error_apart=_error_apart(scenario, method))
    return planner


def warm_up(method: Method, obstacles: bool = True) -> None:
    """Load the kernels, compiling them if need be, so that the first steps of a flight do not pay for it.

    Those that find ways round ``obstacles`` need SciPy's graphs, which would be a sixth of a short run.
    """
    if method == "steering":
        _rehearse(obstacles)
    elif method in ("hierarchical", "hierarchical-barrier"):
        _load("hierarchical.local.warm_up")()


@cache
def _rehearse(obstacles: bool) -> None:
    """Run two throwaway drones for a few steps, which loads every kernel of a flight."""
    rehearsal = load_scenario(
        Path(__file__).with_name("rehearsal.yaml"), [] if obstacles else ["obstacles=[]"]
    )
    planners = [make_planner(rehearsal, index, "steering") for index in range(2)]
    sent: list[Message] = []
    for step in range(3):
        for planner, drone in zip(planners, rehearsal.drones, strict=True):
            planner.observe(step, drone.start)
        for round_ in range(planners[0].rounds + 1):
            inboxes = [[message for message in sent if message.sender != index] for index in range(2)]
            sent = [m for p, inbox in zip(planners, inboxes, strict=True) for m in p.take_turn(round_, inbox)]
