"""ADMM's local update."""

from dcs_ros.jit.decorators import routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.solve import PENALTIES_ONLY, solve_for_mean
from dcs_ros.planners.steering.messages.pool import ITERATE
from dcs_ros.planners.steering.tables import policy_of, put_positions
from dcs_ros.solvers.receding.feasibility import UNBROKEN


@routine
def update_local(agent: Agent) -> None:
    """The local update: the drone's best plan with the consensus planes as penalties. Its tube is the
    iterate.

        x ← argmin J(x) + ρ/2 Σ max(0, u + spare − room(x))²,    subject to the limits and the obstacles

    The sum is over both ends of each plane of each engaged neighbour, and u, spare and room are in metres. J
    is the regulator's cost, scaled so that being 1 m from the reference costs about 1. The gains stay fixed.
    If their margins do not fit the limits and the obstacles, the iterate stays as it was.
    """
    policy = policy_of(agent.plans, 1 - agent.drone.flown)
    if solve_for_mean(agent, policy, PENALTIES_ONLY).broken == UNBROKEN:
        put_positions(policy, agent.params.positions, agent.plans, ITERATE)
        agent.drone.iterate = ITERATE
