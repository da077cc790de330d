"""Keeps a pair's ADMM variables from step to step, and chooses the normals of its planes."""

from dcs_ros.arrays import Matrix
from dcs_ros.geometry.planes import (
    OFFSET,
    SPREAD,
    limit_normal_turn,
    plane_at,
    put_normal,
    separating_normals,
)
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.plane_admm import Negotiation
from dcs_ros.planners.steering.agent import Agent, flown_tubes, iterates
from dcs_ros.planners.steering.neighbours.pair import is_iterating
from dcs_ros.planners.steering.state import NeighbourState
from dcs_ros.planners.steering.tables import pair_with

TILT = 0.12  # rad
# Iterates can slip past each other where the flown plans are wedged, and ADMM would then see no conflict.
# So a normal is taken from the iterates only while it is this close to the flown plans'.
LEAST_COSINE = 0.3
SPARE = 0.005  # m, at the usual size, that ADMM asks for beyond the need to ease the hard solve


@inlined
def negotiation_with(agent: Agent, slot: int) -> Negotiation:
    """The pair's variables, shifted to this step's horizon, with normals taken between the two iterates."""
    neighbour = agent.table.neighbours[slot]
    planes = agent.table.planes[slot]
    duals = agent.table.duals[slot]
    normals = agent.table.normals[slot]
    workspace = agent.workspace
    pair = pair_with(agent.params, agent.drone, neighbour)
    step = agent.drone.step + 1
    if neighbour.planes_step != step:
        _shift_duals(planes, duals, step - neighbour.planes_step, neighbour.has_dual)
        own, theirs = flown_tubes(agent, neighbour)
        separating_normals(own, theirs, pair, step, TILT, normals)
        neighbour.planes_step = step
    own, theirs = iterates(agent, neighbour)
    if is_iterating(agent, neighbour):
        separating_normals(own, theirs, pair, step, TILT, workspace.normals)
        limit_normal_turn(normals, workspace.normals, LEAST_COSINE)
        normals = workspace.normals
    return Negotiation(
        own,
        theirs,
        pair,
        step,
        SPARE * agent.params.scale,
        normals,
        planes,
        duals,
        workspace.room,
        workspace.moved,
    )


@inlined
def note_duals(neighbour: NeighbourState, duals: Matrix) -> None:
    """Record that the neighbour's message has been used, and whether any dual is above zero."""
    neighbour.fresh = neighbour.has_dual = False
    for k in range(len(duals)):
        neighbour.has_dual |= duals[k, 1] > 0.0 or (k > 0 and duals[k, 0] > 0.0)
    neighbour.moving_near |= neighbour.has_dual


@routine
def _shift_duals(planes: Matrix, duals: Matrix, steps: int, has_dual: bool) -> None:
    """Move on to a horizon that starts ``steps`` later. With no dual, nothing is worth keeping."""
    if not has_dual:
        planes[:] = 0.0
        duals[:] = 0.0
        return
    for k in range(len(planes)):
        for end in range(2):
            normal, planes[k, OFFSET + end], planes[k, SPREAD + end] = plane_at(planes, k + steps, end)
            duals[k, end] = duals[min(k + steps, len(duals) - 1), end]
        put_normal(planes, k, normal)
