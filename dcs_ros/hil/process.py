"""One vehicle's process: the only place where it meets the clock."""

import gc
import json
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, Protocol, cast

from dcs_ros.bringup.description import localhost_only
from dcs_ros.hil.control import TICK
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.mavlink_driver import MavlinkDriver
from dcs_ros.hil.ports import Port
from dcs_ros.hil.truth import Sample
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.system.signals import catch_signals


class Driver(Protocol):
    """Connects a simulated vehicle to its port or its topics."""

    def exchange(self, timeout: float) -> None:
        """Send what the vehicle has to say, then take in what arrives for ``timeout`` seconds."""


def send(pipe: Connection, message: Any) -> None:
    pipe.send_bytes(json.dumps(message).encode())


def receive(pipe: Connection) -> Any:
    return json.loads(pipe.recv_bytes())


def run_vehicle(
    vehicle: Vehicle, port: Port | None, rig: Connection, ticks_per_sample: int, namespace: str
) -> None:
    """Step a vehicle in real time, until it is told to stop or the rig dies.

    Over the pipe ``rig`` it reports that it is ready and receives the start time. Then it sends samples and
    receives faults.
    """
    stopping = catch_signals(signal.SIGTERM)
    parent = os.getppid()
    os.setsid()  # Linux shares the CPU out by session. And Ctrl-C is for the rig, which ends its vehicles.
    with _connected(vehicle, port, namespace) as driver, suppress(EOFError, ConnectionError):
        gc.freeze()
        send(rig, "ready")
        while not rig.poll(TICK):
            if stopping or os.getppid() != parent:
                return
        start = receive(rig)
        lag = 0.0
        while not stopping and os.getppid() == parent:
            if vehicle.ticks % ticks_per_sample == 0:
                send(rig, vars(Sample.take(vehicle, lag)))
                while rig.poll():
                    vehicle.inject(Fault(receive(rig)))
            left = start + vehicle.time + TICK - time.monotonic()
            lag = max(lag, -left)
            driver.exchange(max(left, 0))
            vehicle.step()


@contextmanager
def _connected(vehicle: Vehicle, port: Port | None, namespace: str) -> Iterator[Driver]:
    if port:
        yield MavlinkDriver(cast(Any, vehicle), port)
        return
    os.environ.update(localhost_only())
    from rclpy.context import Context

    from dcs_ros.hil.ros_drivers import ros_driver

    context = Context()
    context.init(args=[])
    driver = ros_driver(vehicle, context, namespace)
    try:
        yield driver
    finally:
        driver.close()
        context.shutdown()
