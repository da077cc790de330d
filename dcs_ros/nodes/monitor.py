"""The monitor's node: the team's services, its standing order, and a log from ground to ground."""

from collections.abc import Sequence

from std_msgs.msg import String

from dcs_ros.msg import TeamOrder
from dcs_ros.nodes.guard import make_guards
from dcs_ros.ros import topics, vehicle_topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.logbook import Logbook
from dcs_ros.vehicles.monitor import Monitor
from dcs_ros.vehicles.status import Order, OrderInForce, Refused

PERIOD = 0.05  # s
CONNECTING_TIMEOUT = 60.0  # s that a flight which is to start by itself waits for its nodes and vehicles


class MonitorNode(BaseNode):
    """Runs the ``Monitor``, serves the team's requests and publishes its order.

    With ``arm``, it starts the flight once all are connected. If that fails, the flight is over.
    ``interrupts`` is the list that ``catch_signals`` fills: any signal lands the team.
    """

    def __init__(
        self,
        scenario: Scenario,
        namespace: str,
        logbook: Logbook | None,
        interrupts: Sequence[int],
        *,
        arm: bool,
    ) -> None:
        super().__init__("monitor", "swarm", namespace=namespace)
        self._scenario = scenario
        self._logbook = logbook
        self._unattended = arm
        self.monitor = monitor = Monitor(scenario)
        self._team_subscriber = vehicle_topics.TeamSubscriber(
            self, scenario, monitor.team, range(len(scenario.drones))
        )
        self._crazyflie_guards = make_guards(self, scenario, monitor.team)
        self.subscribe(
            String,
            self.in_team(vehicle_topics.END),
            lambda reason: monitor.land(reason.data),
            topics.RELIABLE,
        )
        self._orders = self.advertise(TeamOrder, self.in_team(vehicle_topics.ORDER), topics.LATEST)
        for request in ("check", "arm", "take_off", "fly", "start", "hold", "resume", "land", "stop"):
            vehicle_topics.serve(
                self, vehicle_topics.service_name(None, request.replace("_", "")), getattr(monitor, request)
            )
        self._began = self.flight_clock.now()
        self._to_start = arm
        self._said = OrderInForce(0.0, Order.WAIT)
        self._announced = arm
        self._interrupts = interrupts
        self.at_least_every(min(PERIOD, scenario.dt), self._tick)

    @property
    def done(self) -> bool:
        """Whether the flight is over. No landing can be waited for once a simulator's clock has gone."""
        return self.monitor.done or (bool(self._interrupts) and self.flight_clock.gone)

    def destroy_node(self) -> None:
        if self._logbook:
            self._logbook.close()
        super().destroy_node()

    def _tick(self) -> None:
        monitor = self.monitor
        now = self.flight_clock.now()
        if not now:  # A simulator's clock has yet to tick.
            return
        self._began = self._began or now
        self._team_subscriber.listen(now)
        for guard in self._crazyflie_guards:
            guard.watch(now)
        if self._interrupts:
            monitor.land("the monitor was interrupted")
        in_force = monitor.watch(now)
        self._orders.publish(vehicle_topics.to_order(in_force, self._scenario))
        if self._logbook:
            self._logbook.write(now - self._began, monitor.team.states.values(), in_force)
        if in_force.order is not self._said.order:
            self._said = in_force
            self.get_logger().info(
                ": ".join(filter(None, (f"order {in_force.order.value}", in_force.reason)))
            )
        if self._unattended:
            self._start_unattended(now, in_force)
        elif not self._announced:
            self._announce(now)

    def _start_unattended(self, now: float, in_force: OrderInForce) -> None:
        monitor = self.monitor
        if self._to_start and (self._connected or now > self._began + CONNECTING_TIMEOUT):
            self._to_start = False
            try:
                monitor.start()
            except Refused as refusal:
                monitor.land(f"the pre-flight checks failed.\n{refusal}")
        elif self._to_start:
            self._passes_checks(now, "waiting to arm")
        elif in_force.order is Order.DISARM:
            monitor.land(in_force.reason)

    @property
    def _connected(self) -> bool:
        return self.monitor.connected and self.has_publisher(self.in_team(topics.START))

    def _announce(self, now: float) -> None:
        """Log once that the pre-flight checks pass."""
        if self._passes_checks(now, "not ready to arm"):
            self._announced = True
            self.get_logger().info(
                "the pre-flight checks pass. To arm, take off and fly: dcs team start SCENARIO"
            )
        self._announced = self._announced or self._said.order is not Order.WAIT

    def _passes_checks(self, now: float, heading: str) -> bool:
        """Run the pre-flight checks. Once the nodes have had time to start, log at times why they fail."""
        try:
            self.monitor.check()
        except Refused as refusal:
            if now > self._began + 10:
                self.get_logger().info(f"{heading}:\n{refusal}", throttle_duration_sec=15)
            return False
        return True
