"""An executor in a thread of its own, for services and actions that must not lengthen a step's wait set."""

import atexit
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import ExternalShutdownException, ShutdownException, SingleThreadedExecutor

JOIN_TIMEOUT = 1.0  # s


class ServiceSet:
    """Some services of a node. An executor takes this for a node that has nothing else."""

    subscriptions = timers = clients = guards = waitables = ()
    executor: Any = None

    def __init__(self, services: Sequence[Any]) -> None:
        self.services = services
        for service in services:
            service.callback_group = ReentrantCallbackGroup()  # The node's own is busy during each step.


class BackgroundExecutor(SingleThreadedExecutor):
    """Spins a node, or a ``ServiceSet``, until ``stop``. Its thread sleeps in the middleware while idle."""

    def __init__(self, node: Any, context: Any) -> None:
        super().__init__(context=context)
        self.add_node(node)
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        atexit.register(self.stop)  # Python aborts if it ends while a thread is in the middleware.

    def stop(self) -> None:
        atexit.unregister(self.stop)
        self._stopping = True
        if self.context.ok():
            self.create_task(lambda: None)  # Only work ends a ``spin_once``; waking it does not.
        self._thread.join(JOIN_TIMEOUT)

    def _run(self) -> None:
        with suppress(ExternalShutdownException, ShutdownException):
            while self.context.ok() and not self._stopping:
                self.spin_once()
