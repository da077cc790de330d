"""Two rounds a step: every drone sends its state to the first, which sends the team's plan back."""

from collections.abc import Iterator

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import State
from dcs_ros.planners.centralized.messages import CoordinationMessage, Request
from dcs_ros.planners.mpc.course import Course
from dcs_ros.planners.mpc.messages import fault_in
from dcs_ros.planners.mpc.planner import PredictivePlanner
from dcs_ros.planners.mpc.team import TeamLayout, TeamProgramme
from dcs_ros.scenario import Scenario

COORDINATOR = 0
ROUNDS = 2


class CentralizedPlanner(PredictivePlanner[CoordinationMessage]):
    method = "centralized"
    message_type = CoordinationMessage

    def __init__(self, scenario: Scenario, index: int) -> None:
        super().__init__(scenario, index)
        self.rounds, self._layout = ROUNDS, TeamLayout(self._horizons)
        self._team: Vector | None = None
        if index == COORDINATOR:
            everyone, limit = range(len(scenario.drones)), scenario.planner.centralized.time_limit
            self._programme = TeamProgramme(scenario, self._horizons, everyone, limit)

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        super().check(scenario)
        if scenario.planner.rounds < ROUNDS:
            raise scenario.error(
                ("planner", "rounds"),
                f"centralized needs {ROUNDS}: one for the states, and one for the plan.",
            )

    def _work(self) -> None:
        self._team = None
        if self._index != COORDINATOR or self._round == 0:
            return
        step, tracks = self._step + 1, self._tracks()
        requests = {j: m.request for j, m in self._present().items() if m.request and m.step == self._step}
        requests[self._index] = self._request()
        guesses = [
            Course(step, requests[j].states, requests[j].inputs)
            if j in requests
            else horizon.along(tracks[j], step)
            for j, horizon in enumerate(self._horizons)
        ]
        targets = {j: request.targets for j, request in requests.items()}
        self._programme.pose(guesses, targets, tracks.keys() - requests.keys())
        guess = self._layout.pack(guesses)
        status, team = self._programme.minimise(guess, 0.0, guess)
        self._team = team if self._succeeded(status) else None

    def _conclude(self) -> None:
        team = self._team
        if self._index != COORDINATOR:
            message = self._heard.get(COORDINATOR)
            team = message.team if message and message.step == self._step else None
            if team is None:
                self._fault = (
                    State.NO_AGREEMENT,
                    f"no plan came from {self._scenario.drones[COORDINATOR].name}",
                )
        if team is not None:
            for j, track in self._expected.items():
                planned = Course.from_stages(
                    self._step + 1,
                    self._horizons[j].model.at_rest(track.starting_at(self._step + 1)[0]),
                    self._layout.stages(team, j),
                )
                self._expected[j] = self._horizons[j].track(planned)
            stages = self._layout.stages(team, self._index)
            self._proposal = Course.from_stages(self._step + 1, self._guess.states[0], stages)

    def _request(self) -> Request:
        return Request(self._guess.states, self._guess.inputs, self._targets)

    def _message(self, number: int) -> CoordinationMessage:
        request = self._request() if number == 0 and self._index != COORDINATOR else None
        return CoordinationMessage(*self._header(number), request, self._team if number == 1 else None)

    def _faults_in(self, message: CoordinationMessage) -> Iterator[str | None]:
        model, T = self._horizons[message.sender].model, self._scenario.horizon
        if request := message.request:
            yield fault_in("states", request.states, (T + 1, model.states))
            yield fault_in("inputs", request.inputs, (T, model.inputs))
            yield fault_in("targets", request.targets, (T + 1, 3))
        if message.team is not None:
            yield fault_in("a team plan", message.team, self._layout.units.shape)
