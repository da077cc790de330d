"""Flies a batch of drones of one kind: states and messages in, controls and messages out."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.clearance import obstacle_table
from dcs_ros.models.linear import LinearModel
from dcs_ros.planners.base import FlightPlan, Report, saturate_all
from dcs_ros.planners.guidance.messages import GuidanceMessage
from dcs_ros.planners.steering import step as kernels
from dcs_ros.planners.steering.allocate import Tables, around_starts, crowd, post_guesses
from dcs_ros.planners.steering.following import follow_plans
from dcs_ros.planners.steering.inflation import Inflation
from dcs_ros.planners.steering.messages.packet import FAULTS, longest_packet, read_packets
from dcs_ros.planners.steering.messages.pool import MessagePool
from dcs_ros.planners.steering.neighbours.silence import Neighbourhood
from dcs_ros.planners.steering.progress.reference import References
from dcs_ros.planners.steering.reports import Reporter
from dcs_ros.planners.steering.senses import Senses
from dcs_ros.planners.steering.tables import Inbox, table_of
from dcs_ros.scenario import Scenario


class BatchPlanner:
    """The methods of a Planner, for all ``members`` at once. Messages are rows of ``pool``.

    Batches that share a pool may call ``take_turn`` in threads of their own. All else is for one thread.
    """

    def __init__(self, scenario: Scenario, members: Sequence[int], pool: MessagePool) -> None:
        self._scenario = scenario
        self._drone = scenario.drones[members[0]]
        self._pool = pool
        self.members = np.array(members, np.int64)
        self._tables = Tables(scenario, members, obstacle_table(scenario.obstacles))
        pool.holders.append(self._tables.mark_held)
        self.limits = self._tables.limits  # Their bounds may be changed between steps.
        self.senses = Senses(scenario, members)
        self.references = References(
            scenario, members, self.senses.knowledge, self._tables.workspace.regulator
        )
        self.reporter = Reporter(scenario, members, self._tables.constraints, self.senses)
        self.inflation = Inflation(self._drone, self._tables)
        self.step = NONE
        self.replanning = False
        self.reports: list[Report] = []
        self._plans: dict[int, FlightPlan] = {}
        self._copied = np.full(len(members), NONE)  # the number of each
        self._nothing = Inbox(*np.zeros((3, len(members)), np.int64))
        self._widen(crowd(scenario))
        self._tables.page_in(crowd(scenario))

    def observe(self, step: int, states: Matrix) -> Matrix:
        """Begin a step. Returns the control for each of ``states``, which is NaN where the state is. The
        first states must all be usable.
        """
        if step <= self.step:
            raise ValueError(f"step {step} does not come after step {self.step}")
        if self.senses.knowledge:
            self.senses.update(step, self._drone.position(states), self._tables.batch, self._neighbourhood)
        if self.step == NONE:
            self._take_off(step, states)
        self.step = step
        self.replanning = step % self._scenario.planner.replan_every == 0
        batch = self._tables.batch
        missing = np.zeros(len(states), bool)
        known, controls = self._follow_plans(step, np.ascontiguousarray(states, float))
        controls = saturate_all(self._drone, known, controls)
        batch.plans.start[:] = _following(self._drone.model, known, controls)
        kernels.begin_step(batch, self._pool.messages, step, known, self.replanning, missing)
        for i in np.flatnonzero(missing).tolist():
            self._neighbourhood(i).resolve_silences()
        if missing.any():
            kernels.summarise(batch)
        if self.replanning:
            self.references.draw(step + 1, batch, self._pool.messages.means, self._neighbourhood)
        self.reporter.weigh(step, states, batch.plans.start)
        self.reports = self.reporter.reports(batch, self.references, self._neighbourhood, range(len(states)))
        return np.where(batch.drones["measured"][:, None], controls, np.nan)

    def speak(self) -> list[GuidanceMessage]:
        """Return the step's messages for guidance. Call this once, after round 0."""
        return self.references.speak(self._tables.batch.drones["position"])

    def hear(self, i: int, message: GuidanceMessage) -> None:
        """Give the drone at place ``i`` a message for its guidance."""
        if fault := self.references.hear(i, message):
            self.reporter.reject(i, message.sender, fault)

    def read(self, packets: Sequence[bytes], rows: Indices) -> tuple[int, dict[int, str]]:
        """For a batch of one, parse the valid ``packets`` into ``rows``, in turn.

        Returns how many those are, and what is wrong with each of the rest, by its place in ``packets``.
        """
        if not packets:
            return 0, {}
        batch = self._tables.batch
        lengths = list(map(len, packets))
        if max(lengths) > self._pool.messages.packets.shape[1]:
            self._pool.widen(longest_packet(self._scenario.horizon, len(batch.peers) - 1))
        data = np.frombuffer(b"".join(packets), np.uint8)
        faults = np.empty(len(packets), np.int64)
        count = read_packets(
            self._pool.messages,
            batch.params,
            len(batch.peers),
            batch.drones,
            data,
            np.array(lengths),
            rows,
            faults,
        )
        invalid = [] if count == len(packets) else faults.nonzero()[0].tolist()
        return count, {i: FAULTS[faults[i]] for i in invalid}

    def make_room(self, inbox: Inbox) -> None:
        """Make sure that every sender in the inbox can have a slot. Call this before ``take_turn``."""
        tables = self._tables
        if tables.slots >= len(self._scenario.drones) - 1:
            return
        needed = kernels.make_room(tables.batch, inbox, self._pool.messages)
        if needed > tables.slots:
            self._widen(needed)

    def take_turn(self, round_: int, inbox: Inbox, outbox: Indices, committing: bool = False) -> None:
        """Take a round of ADMM, and put each drone's message in its row of ``outbox``; or, after the last
        round, certify.

        If ``committing``, ``commit`` follows at once.
        """
        tables = self._tables
        kernels.take_turn(
            tables.batch, tables.workspace, self._pool.messages, inbox, round_, committing, outbox
        )
        self.replanning &= not committing

    def commit(self, outbox: Indices) -> None:
        """Fly each new plan, and put each drone's last message of the step in its row of ``outbox``."""
        self.take_turn(kernels.NO_ROUND, self._nothing, outbox, committing=True)

    def plans(self) -> list[FlightPlan]:
        """Copies of the plans that are flown. One that has not changed is the same object as before."""
        drones = self._tables.batch.drones
        plans = self._tables.batch.plans
        n = self._drone.model.states
        new = np.flatnonzero(drones["plan_number"] != self._copied)
        self._copied = drones["plan_number"].copy()
        flown = (new, drones["flown"][new])
        trajectories = plans.trajectories[flown]
        feedback = plans.feedback[flown]
        means = trajectories[..., :n]
        covariances = plans.covariances[..., :n, :n][flown]
        parts = means, covariances, trajectories[:, :-1, n:], feedback[:, :-1], feedback[:, -1]
        self._plans |= zip(
            new.tolist(), map(FlightPlan, drones["plan_step"][new].tolist(), *parts), strict=True
        )
        return list(self._plans.values())

    def _follow_plans(self, step: int, states: Matrix) -> tuple[Matrix, Matrix]:
        """Each drone's state, or its plan's where none is measured, and its control. One that is off the
        model replans first.
        """
        batch = self._tables.batch
        known = np.empty_like(states)
        controls = np.empty((len(states), self._drone.model.inputs))
        if follow_plans(batch, step, states, known, controls):
            batch.plans.start[:] = known
            self.take_turn(kernels.REPLAN, self._nothing, self._nothing.rows)
            follow_plans(batch, step, states, known, controls)
        return known, controls

    def _take_off(self, step: int, states: Matrix) -> None:
        """Make the first plan, which is to stop. A drone that joins a flight under way holds until it has
        listened.
        """
        scenario = self._scenario
        here = self._drone.position(states)
        places = scenario.starts[self.members] if step == 0 else here
        first, around = around_starts(scenario, places, self.members)
        known, order = np.unique(np.concatenate([self.members, around]), return_inverse=True)
        rows = self._pool.reserve(len(known) + len(states))
        post_guesses(scenario, known, self._pool, rows[: len(known)])
        homes = rows[order[: len(states)]]
        inbox = Inbox(first[:-1], first[1:], rows[order[len(states) :]])
        self.make_room(inbox)
        self._tables.stand_at(step, states, here)
        self.take_turn(kernels.TAKE_OFF, inbox, homes)
        self.commit(rows[len(known) :])
        kernels.summarise(self._tables.batch)  # Or it would compile in flight, once a neighbour is missed.

    def _widen(self, neighbours: int) -> None:
        """Make slots for this many neighbours and some to spare, as widening takes longer than a step."""
        self._tables.widen(max(min(2 * neighbours + 8, len(self._scenario.drones) - 1), 1))
        self._pool.widen(longest_packet(self._scenario.horizon, self._tables.slots))

    def _neighbourhood(self, i: int) -> Neighbourhood:
        batch = self._tables.batch
        return Neighbourhood(batch.params[0], batch.drones[i], table_of(batch.table, i), self._pool)


def _times(matrices: Array, vectors: Matrix) -> Matrix:
    """Each matrix times its vector. Unlike BLAS, this rounds alike however many there are."""
    return np.asarray((matrices * vectors[:, None]).sum(axis=-1))


def _following(model: LinearModel, states: Matrix, controls: Matrix) -> Matrix:
    if type(model) is LinearModel:
        return _times(model.A, states) + _times(model.B, controls)
    return np.array([model.step(*each) for each in zip(states, controls, strict=True)])
