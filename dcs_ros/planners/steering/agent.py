"""All that one drone works with in a round, gathered so that the method's functions take one argument."""

from typing import NamedTuple

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.clearance import ObstacleTable
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import inlined
from dcs_ros.jit.records import Table
from dcs_ros.planners.steering.local.rowset import Rowset
from dcs_ros.planners.steering.messages.pool import COMMITTED, ITERATE, MessageTable, plan_in
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters, Peer
from dcs_ros.planners.steering.tables import NeighbourTable, Plans, own_tube
from dcs_ros.solvers.receding.mean_qp import ActiveSet
from dcs_ros.solvers.receding.regulator import Regulator


class Workspace(NamedTuple):
    """What the drones of a batch have in common, and the scratch memory in which each in turn is solved."""

    regulator: Regulator
    limit_bounds: Vector  # (L,) of the limits' rows, which are in runs
    obstacles: ObstacleTable
    rowset: Rowset
    active: ActiveSet
    forces: Matrix  # (T+1, n+m)
    weights: Array  # (T+1, n+m, n+m) and at least SCRATCH
    leash_bounds: Matrix  # (T+1, 6)
    normals: Matrix  # (T, 3)
    room: Matrix  # (T, 2) these two are as in a Negotiation
    moved: Matrix  # (T, 2)


class Agent(NamedTuple):
    """One drone's view of its batch. Of the messages, it reads only those that it received."""

    params: Parameters
    peers: Table[Peer]
    drone: DroneState
    plans: Plans
    table: NeighbourTable
    messages: MessageTable
    workspace: Workspace
    slots: Indices  # scratch, with an entry for each drone of the scenario and one for NONE


@inlined
def flown_tubes(agent: Agent, neighbour: NeighbourState) -> tuple[Tube, Tube]:
    """The tubes of the plans that the drone and, as far as it has heard, the neighbour are flying."""
    return own_tube(agent.drone, agent.plans, COMMITTED), plan_in(agent.messages, neighbour.message)


@inlined
def iterates(agent: Agent, neighbour: NeighbourState) -> tuple[Tube, Tube]:
    """The two drones' latest iterates. Before its first local update of a step, a drone's is its flown
    plan."""
    theirs = plan_in(agent.messages, neighbour.message)
    if neighbour.iterate_message != NONE:
        step = agent.messages.headers[neighbour.iterate_message].step + 1
        theirs = Tube(step, agent.messages.means[neighbour.iterate_message, ITERATE], theirs.covariance)
    return own_tube(agent.drone, agent.plans, agent.drone.iterate), theirs
