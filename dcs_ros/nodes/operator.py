"""The node behind ``dcs team`` and scripts. It makes a request of a flight, and sees it carried out."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from dcs_ros.ros import vehicle_topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.monitor import ANSWER_TIMEOUT
from dcs_ros.vehicles.status import OUT_OF_HAND, PARKED, Phase
from dcs_ros.vehicles.team_view import TeamView

LISTENING_PERIOD = 0.02  # s
DISCOVERY_TIMEOUT = 10.0  # s to find a node and be answered
ACTION_TIMEOUT = 120.0  # s for the vehicles to carry out a request
# A request has been carried out once every vehicle is in one of its phases.
_DONE = {
    "arm": {Phase.ARMED, Phase.READY},
    "takeoff": {Phase.READY},
    "fly": {Phase.FLYING},
    "start": {Phase.FLYING},
    "land": PARKED,
    "stop": {Phase.STOPPED, *PARKED},
    "release": {Phase.RELEASED},
}
# These make a vehicle move, so they go only to a flight of the very scenario that was named.
_GUARDED = ("status", "check", "arm", "takeoff", "fly", "start", "resume")


class Operator(BaseNode):
    """Makes requests of the pilots in ``names``, or of the whole team if there are no names."""

    def __init__(
        self,
        scenario: Scenario,
        namespace: str,
        names: Sequence[str],
        interrupts: Sequence[int],
        context: Any = None,
    ) -> None:
        super().__init__(f"operator_{os.getpid()}", "swarm", context, namespace=namespace)
        self._names = names
        self._interrupts = interrupts
        everyone = {index: scenario.drones[index].name for index in scenario.vehicles}
        self._watched = {index: name for index, name in everyone.items() if name in names or not names}
        self.team = TeamView(scenario)
        self._own_executor = SingleThreadedExecutor(context=context)
        subscriber = vehicle_topics.TeamSubscriber(self, scenario, self.team, self._watched)
        self.every(LISTENING_PERIOD, lambda: subscriber.listen(self.flight_clock.now()))
        self._own_executor.add_node(self)

    def carry_out(self, request: str) -> str:
        """Make the request and wait for its effect. Return what went wrong, or else an empty string."""
        if request in _GUARDED and (problem := self._find_flight()):
            return problem
        if request == "status":
            return ""
        # A landing or a stop must not depend on the monitor.
        direct = list(self._watched.values()) if request in ("land", "stop") else []
        if problem := self._ask(self._names or [None, *direct], request):
            return problem
        if request in _DONE and not self.team.mismatched_node:
            return self._see_done(request)
        self.wait(lambda: False, ANSWER_TIMEOUT / 3)  # The account should show the request's effect.
        return ""

    def account(self) -> Iterator[str]:
        """Yield a line for each vehicle that was heard, with its phase, position and any fault."""
        for index, name in self._watched.items():
            if state := self.team.states.get(index):
                place = f" at {state.position.round(2).tolist()}" if state.located else ""
                words = "; ".join(dict.fromkeys(filter(None, (state.detail, state.fault))))
                yield f"{name}: {state.phase.value}{place}{': ' if words else ''}{words}"

    def catch_up(self) -> None:
        """Read what has come since the last wait."""
        self.wait(lambda: False, LISTENING_PERIOD)

    def wait(self, until: Callable[[], object], timeout: float) -> bool:
        """Read messages until a condition holds, for ``timeout`` [s] at most, and return whether it does."""
        deadline = time.monotonic() + timeout
        while not (until() or self._interrupts or time.monotonic() > deadline):
            self._own_executor.spin_once()
        return bool(until())

    def _unheard(self) -> list[str]:
        return [name for index, name in self._watched.items() if index not in self.team.states]

    def _find_flight(self) -> str:
        self.wait(lambda: self.team.mismatched_node or not self._unheard(), DISCOVERY_TIMEOUT)
        if self.team.mismatched_node:
            return (
                f"{self.team.mismatched_node} runs a different scenario. "
                "Give the same file, and the same --set."
            )
        return f"no pilot is heard for {', '.join(self._unheard())}." if self._unheard() else ""

    def _ask(self, names: Sequence[str | None], request: str) -> str:
        """Call each pilot's service (None is the monitor) as soon as it is found, and return the problems."""
        clients = {
            name: self.create_client(Trigger, self.in_team(vehicle_topics.service_name(name, request)))
            for name in names
        }
        calls: dict[str | None, Any] = {}

        def all_answered() -> bool:
            for name, client in clients.items():
                if name not in calls and not self._interrupts and client.service_is_ready():
                    calls[name] = client.call_async(Trigger.Request())
            return len(calls) == len(names) and all(call.done() for call in calls.values())

        self.wait(all_answered, DISCOVERY_TIMEOUT)
        # Told by the monitor, a pilot on the ground may have left before it was found.
        gone = [
            self._watched[i] for i, each in self.team.states.items() if each.phase in PARKED and None in names
        ]
        problems = []
        for name in (name for name in names if name not in gone):
            answer = calls[name].result() if name in calls else None
            if answer is None:
                problems.append(f"{name or 'the monitor'} did not answer.")
            elif not answer.success:
                problems.append(f"{name or 'the monitor'} refused:{' ' if name else chr(10)}{answer.message}")
        return "\n".join(problems)

    def _see_done(self, request: str) -> str:
        """Wait until the vehicles have carried out the request, and return a complaint if some have not."""
        states = self.team.states
        asked = time.monotonic()

        def lagging() -> list[int]:
            return [i for i in self._watched if i not in states or states[i].phase not in _DONE[request]]

        def hopeless() -> bool:
            now = self.flight_clock.now()
            return time.monotonic() > asked + ANSWER_TIMEOUT and all(
                self.team.silent(i, now) or states[i].phase in PARKED | OUT_OF_HAND for i in lagging()
            )

        self.wait(lambda: not lagging() or hopeless(), ACTION_TIMEOUT)
        if self._interrupts:
            return f"interrupted. The request to {request} stands."
        return (
            f"{request} was not carried out by {', '.join(map(self._watched.__getitem__, lagging()))}."
            * bool(lagging())
        )
