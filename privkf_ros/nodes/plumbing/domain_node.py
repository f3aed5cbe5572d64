"""An rclpy node with a context of its own, so that one process can join two ROS domains."""

import contextlib
import os
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException, ShutdownException, SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.plumbing.reach import Environment, as_the_user_has_set
from privkf_ros.text import printable

_PRIVATE = "initial_st"  # initial_state and initial_std, also with a slip at the end


class DomainNode:
    """A context and its node. `environment` holds for this domain's discovery only."""

    def __init__(
        self,
        name: str,
        ros_args: Sequence[str] = (),
        *,
        domain_id: int | None = None,
        environment: Environment | None = None,
        **node_options: Any,
    ) -> None:
        self.context = rclpy.Context()
        self._executor: Any = None
        try:
            with _environment({**as_the_user_has_set(), **(environment or {})}):
                rclpy.init(
                    args=[name, *ros_args],
                    context=self.context,
                    domain_id=domain_id,
                    signal_handler_options=SignalHandlerOptions.NO,
                )
                self.node = rclpy.create_node(name, context=self.context, **node_options)
        except Exception as error:  # rclpy's errors have no common base
            raise PrivkfError(
                f"ROS cannot start: {_without_secrets(str(error), ros_args)}"
            ) from None

    def publisher(self, message_type: Any, topic: str, depth: int = 10) -> Any:
        """Publish reliably, which matches subscribers of either kind."""
        return self.node.create_publisher(message_type, topic, depth)

    def latched_publisher(self, message_type: Any, topic: str) -> Any:
        """Publish so that a subscriber that comes later still gets the last message."""
        qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        return self.node.create_publisher(message_type, topic, qos)

    def now(self) -> int:
        """Give the ROS time. With `use_sim_time`, it is 0 until /clock has come."""
        return int(self.node.get_clock().now().nanoseconds)

    def serve_in_background(self) -> None:
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown()
            self._thread.join()
        self.node.destroy_node()
        self.context.try_shutdown()

    def _serve(self) -> None:
        with contextlib.suppress(ExternalShutdownException, ShutdownException):
            self._executor.spin()


def _without_secrets(error: str, ros_args: Sequence[str]) -> str:
    """ROS quotes an argument that it cannot read, and a shell may have split that into several."""
    is_quoting = any(word in error for word in ros_args if not word.startswith("-"))
    if is_quoting and any(_PRIVATE in word for word in ros_args):
        return (
            "it cannot read its arguments, and its reason is not shown, as that may quote the "
            "initial state; write that without spaces and with a point in each number, such as "
            "-p initial_state:=[0.0,0.0,1.0]"
        )
    return printable(error, 300)


@contextlib.contextmanager
def _environment(changes: Environment) -> Iterator[None]:
    def apply(values: Environment) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)
