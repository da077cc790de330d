"""One drone's step: a few rounds of (19) and (20) on its copy of the team's plan, then fly its own part."""

from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.consensus import Agent
from dcs_ros.planners.consensus.messages import CopyMessage
from dcs_ros.planners.mpc.course import Course, shifted
from dcs_ros.planners.mpc.messages import fault_in
from dcs_ros.planners.mpc.planner import PredictivePlanner
from dcs_ros.planners.mpc.team import TeamProgramme
from dcs_ros.scenario import Scenario


class ConsensusPlanner(PredictivePlanner[CopyMessage]):
    """Plans for one drone by consensus ADMM on its own copy of the whole team's plan."""

    method = "consensus"
    message_type = CopyMessage

    def __init__(self, scenario: Scenario, index: int) -> None:
        super().__init__(scenario, index)
        options = scenario.planner.consensus
        self._programme = TeamProgramme(scenario, self._horizons, [index], options.time_limit)
        self._layout = self._programme.layout
        hovering = [
            h.hovering(0, drone.start) for h, drone in zip(self._horizons, scenario.drones, strict=True)
        ]
        # A drone's cost is spread over the whole team's copies, so ρ falls with their number.
        self._penalty = options.penalty / max(len(hovering) - 1, 1)
        self._agent = Agent(self._programme, penalty=self._penalty, start=self._layout.pack(hovering))
        self._copy_step = 0  # the step in which the agent's copy was made

    def _shifted(self, team: Vector, steps: int) -> Vector:
        T = self._scenario.horizon
        return np.concatenate(
            [shifted(team[block].reshape(T, -1), steps).ravel() for block in self._layout.blocks]
        )

    def _work(self) -> None:
        agent = self._agent
        step = self._step
        present = self._present()
        agent.copy, agent.multiplier = (
            self._shifted(v, step - self._copy_step) for v in (agent.copy, agent.multiplier)
        )
        self._copy_step = step
        tracks = self._tracks
        guesses = [
            self._guess
            if j == self._index
            else self._course_of(present[j])
            if j in present
            else horizon.along(tracks[j], step + 1)
            for j, horizon in enumerate(self._horizons)
        ]
        self._programme.set_step(guesses, {self._index: self._targets}, tracks.keys() - present.keys())
        copies = [self._shifted(message.copy, step - message.step) for message in present.values()]
        before = agent.copy
        if self._succeeded(agent.step(copies)):
            stages = self._layout.stages(agent.copy, self._index)
            self._proposal = Course.from_stages(step + 1, self._guess.states[0], stages)
        disagreement = max((np.abs(before - copy).max() for copy in copies), default=0.0)
        self._residuals = float(disagreement), self._penalty * float(np.abs(agent.copy - before).max())

    def _course_of(self, message: CopyMessage) -> Course:
        """Return the sender's own part of its copy, from the next step on."""
        stages = self._layout.stages(message.copy, message.sender)
        return Course.from_stages(message.step + 1, message.start, stages).starting_at(self._step + 1)

    def _conclude(self) -> None:
        """Keep the last round's proposal, and expect each neighbour to fly its own part of its copy."""
        for j, message in self._present().items():
            self._expected[j] = self._horizons[j].track(self._course_of(message))

    def _message(self, number: int) -> CopyMessage:
        return CopyMessage(*self._header(number), self._guess.states[0], self._agent.copy)

    def _faults_in(self, message: CopyMessage) -> Iterator[str | None]:
        yield fault_in("a start", message.start, (self._horizons[message.sender].model.states,))
        yield fault_in("a copy", message.copy, self._agent.copy.shape)
