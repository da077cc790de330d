"""Starts ROS in a node's process, and spins until the work is done or a signal asks it to stop."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from dcs_ros.bringup.description import LAUNCHER, localhost_only
from dcs_ros.ros.clock import when_set_back
from dcs_ros.ros.interfaces import load_messages
from dcs_ros.system.bounded_exit import add_cleanup
from dcs_ros.system.signals import catch_signals, end_with_parent


def _follow_launcher() -> None:
    """End with ``ros2 launch``, which does not stop its nodes if it is terminated or killed."""
    if launcher := os.environ.pop(LAUNCHER, ""):
        end_with_parent()
        if not Path("/proc", launcher).exists():
            sys.exit(1)


def start_ros(arguments: Sequence[str], network: bool) -> Callable[..., None]:
    """Start rclpy and return ``spin(nodes, until=None)``. A signal only ends the spin, so results get saved.

    With ``direct``, ``spin`` is cheaper, and serves only subscriptions and timers.

    The nodes are destroyed when the command ends, and no sooner, because Fast DDS can hang in that: its
    ``DomainParticipant::set_listener`` may spin for ever if a peer comes or goes at the same moment.
    """
    stopping = catch_signals(signal.SIGINT, signal.SIGTERM)
    _follow_launcher()
    if not network:
        os.environ.update(localhost_only())
    load_messages()
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from dcs_ros.ros.executor import DirectExecutor

    def spin(nodes: Sequence[Any], until: Callable[[], bool] | None = None, direct: bool = False) -> None:
        executor = DirectExecutor() if direct else SingleThreadedExecutor()
        for node in nodes:
            executor.add_node(node)
            add_cleanup(node.destroy_node)
        if not direct:  # Python handles a signal only between waits. One timer is cheaper than timeouts.
            nodes[0].every(0.25, lambda: None)
        gc.freeze()  # A full collection over Numba's objects would take most of a step.
        with when_set_back(executor.wake) if nodes[0].flight_clock.steady else nullcontext():
            while not stopping and not (until and until()):
                executor.spin_once()

    rclpy.init(args=["dcs", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    add_cleanup(rclpy.try_shutdown)
    return spin
