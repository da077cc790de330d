"""Two rounds a step: every drone sends its state to the first, which sends the team's plan back."""

from collections.abc import Iterator

from dcs_ros.planners.base import State
from dcs_ros.planners.centralized.messages import Answer, CoordinationMessage, Request
from dcs_ros.planners.mpc.course import Course
from dcs_ros.planners.mpc.messages import fault_in
from dcs_ros.planners.mpc.planner import PredictivePlanner
from dcs_ros.planners.mpc.team import TeamLayout, TeamProgramme
from dcs_ros.scenario import Scenario

COORDINATOR = 0
ROUNDS = 2


class CentralizedPlanner(PredictivePlanner[CoordinationMessage]):
    """Flies one drone on the coordinator's plans. The first drone is also the coordinator."""

    method = "centralized"
    message_type = CoordinationMessage

    def __init__(self, scenario: Scenario, index: int) -> None:
        super().__init__(scenario, index)
        self.rounds = ROUNDS
        self._layout = TeamLayout(self._horizons)
        self._answer: Answer | None = None
        if index == COORDINATOR:
            everyone = range(len(scenario.drones))
            limit = scenario.planner.centralized.time_limit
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
        self._answer = None
        if self._index != COORDINATOR or self._round == 0:
            return
        step = self._step + 1
        tracks = self._tracks
        requests = {j: m.request for j, m in self._present().items() if m.request and m.step == self._step}
        requests[self._index] = self._request()
        guesses = [
            Course(step, requests[j].states, requests[j].inputs)
            if j in requests
            else horizon.along(tracks[j], step)
            for j, horizon in enumerate(self._horizons)
        ]
        targets = {j: request.targets for j, request in requests.items()}
        self._programme.set_step(guesses, targets, tracks.keys() - requests.keys())
        guess = self._layout.pack(guesses)
        status, team = self._programme.minimise(guess, 0.0, guess)
        self._answer = Answer(team, tuple(sorted(requests))) if self._succeeded(status) else None

    def _conclude(self) -> None:
        answer = self._answer
        step = self._step + 1
        if self._index != COORDINATOR:
            message = self._heard.get(COORDINATOR)
            answer = message.answer if message and message.step == self._step else None
        if answer is None or self._index not in answer.served:
            name = self._scenario.drones[COORDINATOR].name
            self._fault = self._fault or (State.NO_AGREEMENT, f"no plan came from {name}")
            return
        self._proposal = Course.from_stages(
            step, self._guess.states[0], self._layout.stages(answer.team, self._index)
        )
        for j, track in self._tracks.items():
            start = self._horizons[j].model.at_rest(track.starting_at(step)[0])
            course = Course.from_stages(step, start, self._layout.stages(answer.team, j))
            self._expected[j] = self._horizons[j].track(course)

    def _request(self) -> Request:
        return Request(self._guess.states, self._guess.inputs, self._targets)

    def _message(self, number: int) -> CoordinationMessage:
        request = self._request() if number == 0 and self._index != COORDINATOR else None
        return CoordinationMessage(*self._header(number), request, self._answer if number == 1 else None)

    def _faults_in(self, message: CoordinationMessage) -> Iterator[str | None]:
        model = self._horizons[message.sender].model
        T = self._scenario.horizon
        if request := message.request:
            yield fault_in("states", request.states, (T + 1, model.states))
            yield fault_in("inputs", request.inputs, (T, model.inputs))
            yield fault_in("targets", request.targets, (T + 1, 3))
        if message.answer:
            yield fault_in("a team plan", message.answer.team, self._layout.units.shape)
