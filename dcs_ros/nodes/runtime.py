"""Starts ROS in a node's process, and spins until the work is done or a signal asks it to stop."""

import gc
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from dcs_ros.interrupts import catch_signals
from dcs_ros.nodes.clock import when_set_back
from dcs_ros.nodes.description import localhost_only
from dcs_ros.nodes.interfaces import load_messages


@contextmanager
def ros_running(arguments: Sequence[str], network: bool) -> Iterator[Callable[..., None]]:
    """Yields ``spin(nodes, until=None)``. A signal only ends the spinning, so that results get written."""
    stopping = catch_signals(signal.SIGINT, signal.SIGTERM)
    if not network:
        os.environ.update(localhost_only())
    load_messages()
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    def spin(nodes: Sequence[Any], until: Callable[[], bool] | None = None) -> None:
        executor = SingleThreadedExecutor()
        for node in nodes:
            executor.add_node(node)
        # Python handles a signal only between waits. One timer is cheaper than a timeout on each.
        nodes[0].every(0.25, lambda: None)
        gc.freeze()  # A full collection over Numba's objects would take most of a step.
        with when_set_back(executor.wake) if nodes[0].flight_clock.steady else nullcontext():
            while not stopping and not (until and until()):
                executor.spin_once()
        for node in nodes:
            node.destroy_node()

    rclpy.init(args=["dcs", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield spin
    finally:
        rclpy.try_shutdown()
