"""What a drone makes of neighbours that have been silent for long. It is rare, and so not compiled."""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure
from dcs_ros.planners.base import State
from dcs_ros.planners.steering.messages.packet import find_terms, place_in, terms_in
from dcs_ros.planners.steering.messages.pool import COMMITTED, MessagePool, find, plan_in
from dcs_ros.planners.steering.neighbours.keep_out import (
    DETOUR_CLEARANCE,
    enters,
    keep_out_box,
    steer_out,
    steer_round,
)
from dcs_ros.planners.steering.neighbours.table import declare_lost, drop_contracts
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters
from dcs_ros.planners.steering.tables import NeighbourTable, held_by, present
from dcs_ros.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """One drone's view of its neighbours."""

    params: Parameters
    drone: DroneState
    table: NeighbourTable
    pool: MessagePool

    @property
    def known(self) -> dict[int, NeighbourState]:
        """The neighbours in range, by their index in the scenario."""
        slots = (slot for slot in range(self.drone.slots) if present(self.table, slot))
        return {int(self.table.indices[slot]): self.table.neighbours[slot] for slot in slots}

    def resolve_silences(self) -> None:
        """Decide about each neighbour that has been silent for longer than loss explains."""
        for index, neighbour in self.known.items():
            if self.drone.step - neighbour.heard > self.params.silence_timeout and neighbour.responsive:
                self._resolve_silence(index, neighbour)

    def steer(self, path: Matrix, reference: Matrix, workspace: Matrix) -> Matrix:
        """The reference that leads round each place where a lost drone may be, or first of all out of it."""
        messages = self.pool.messages
        escape = None
        clearance = DETOUR_CLEARANCE * self.params.scale
        for index, lost in ((index, each) for index, each in self.known.items() if each.lost):
            center, half = np.array(keep_out_box(self.params, self.drone, lost, messages))
            half += lost.radius + self.drone.radius
            margin = self.params.pair_quantile * math.sqrt(
                self.drone.variance + messages.headers[lost.message].variance
            )
            if lost.inside_keep_out and enters(center, half + margin, path):
                away = held_by(self.table, find(self.table.indices, self.drone.slots, index, 0)).planes[
                    -1, :3
                ]
                escape = steer_out(center, half + margin, workspace, path, away, clearance)
                continue
            if lost.inside_keep_out:
                drop_contracts(lost)
            reference = steer_round(center, half, workspace, path, reference, clearance)
        return reference if escape is None else escape

    def trouble(self, scenario: Scenario) -> tuple[State, str] | None:
        """The most pressing fault among the neighbours."""
        known = self.known.items()
        recent = self.drone.step - self.params.silence_timeout // 2
        if silent := [scenario.drones[i].name for i, each in known if each.heard < recent and not each.lost]:
            if not self._in_majority():
                return State.CUT_OFF, f"holding, since it hears too few neighbours: not {', '.join(silent)}"
            return State.NEIGHBOUR_SILENT, f"no word from {', '.join(silent)}"
        if lost := [scenario.drones[index].name for index, each in known if each.lost]:
            return State.NEIGHBOUR_LOST, f"keeping clear of where {', '.join(lost)} may be"
        return None

    def _resolve_silence(self, index: int, neighbour: NeighbourState) -> None:
        """Declare a silent neighbour lost, forget it, or wait, by what the other neighbours know of it."""
        params = self.params
        sightings = self._sightings(index)
        heard, place = max(sightings, key=lambda sighting: sighting[0], default=(NONE, None))
        if heard != NONE and self.drone.step - heard <= params.silence_timeout:
            if place is not None and math.dist(place, self.drone.position) > params.edge:
                self._forget(index)
        elif neighbour.located:
            if self._in_majority():
                declare_lost(neighbour, self.pool.messages)
                if not neighbour.common:
                    drop_contracts(neighbour)
        elif place is not None:
            self._locate(neighbour, place)
        elif not sightings and params.edge < np.inf:
            self._forget(index)

    def _sightings(self, index: int) -> list[tuple[int, Vector | None]]:
        """When each witness last heard the drone ``index``, and where it takes that one to be, if it has
        said.

        Those that have no idea are left out.
        """
        messages = self.pool.messages
        sightings = []
        for witness in self._witnesses().values():
            if (entry := find_terms(messages, witness.message, index, 0)) != NONE:
                place = place_in(messages, witness.message, entry, self.params.scale)
                if place is None or not np.isnan(place).any():
                    sightings.append((terms_in(messages, witness.message, entry).heard, place))
        return sightings

    def _forget(self, index: int) -> None:
        self.table.indices[self.table.indices == index] = NONE

    def _locate(self, neighbour: NeighbourState, place: Vector) -> None:
        """Take another drone's word for where one that was never heard has stopped."""
        neighbour.place = place
        neighbour.located = True
        (row,) = self.pool.reserve(1)
        messages = self.pool.messages
        messages.headers[row] = messages.headers[neighbour.message]
        messages.covariances[row] = messages.covariances[neighbour.message]
        messages.means[row, COMMITTED] = place
        measure(plan_in(messages, row), messages.headers[row])
        neighbour.message = row

    def _witnesses(self) -> dict[int, NeighbourState]:
        """The neighbours that this drone hears, and that hear it."""
        recent = self.drone.step - self.params.silence_timeout // 2
        known = self.known.items()
        return {i: each for i, each in known if each.spoken and min(each.heard, each.heard_us) >= recent}

    def _in_majority(self) -> bool:
        """Whether this side of a split network may fly on. In a tie, the side with the first drone may."""
        side = {self.drone.index, *self._witnesses()}
        everyone = {self.drone.index, *self.known}
        return 2 * len(side) + (min(everyone) in side) > len(everyone)
