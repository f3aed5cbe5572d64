"""A node in one ROS domain, and subscriptions that a loop of our own drains.

An executor spends longer on each message than the filter does. So the hot subscriptions are taken
from directly, and an executor on another thread serves only parameters, services and /clock.
"""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import ExternalShutdownException, ShutdownException, SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions

from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import NANOSECONDS
from privkf_ros.text import printable

MAX_MESSAGE_BYTES = 1 << 20
# DDS keeps this many messages more than a tap does, so that the tap can count what it drops.
_COUNTED_BACKLOG = 1000


class Side:
    """A context and its node. `environment` holds for this domain's discovery only."""

    def __init__(
        self,
        name: str,
        ros_args: Sequence[str] = (),
        *,
        domain: int | None = None,
        environment: Mapping[str, str] | None = None,
        **node_options: Any,
    ) -> None:
        self.context = rclpy.Context()
        self._executor: Any = None
        try:
            with _environment({**_fast_discovery(), **(environment or {})}):
                rclpy.init(
                    args=[name, *ros_args],
                    context=self.context,
                    domain_id=domain,
                    signal_handler_options=SignalHandlerOptions.NO,
                )
                self.node = rclpy.create_node(name, context=self.context, **node_options)
        except Exception as error:  # rclpy's errors have no common base
            raise PrivkfError(f"ROS cannot start: {printable(str(error), 300)}") from None

    def publisher(self, message_type: Any, topic: str, depth: int = 10) -> Any:
        """Publish reliably, which matches subscribers of either kind."""
        return self.node.create_publisher(message_type, topic, depth)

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


class _NeverExecuted(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False


class Tap:
    """A subscription that keeps the newest `keep` messages. Best effort matches any publisher."""

    def __init__(
        self, side: Side, message_type: Any, topic: str, keep: int, *, reliable: bool = False
    ) -> None:
        self.overloaded = self.malformed = 0
        self._side, self._type, self._keep = side, message_type, keep
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=keep + _COUNTED_BACKLOG, reliability=reliability)
        self._subscription = side.node.create_subscription(
            message_type, topic, lambda _: None, qos, callback_group=_NeverExecuted(), raw=True
        )
        self.handle = self._subscription.handle
        self.topic: str = self._subscription.topic_name

    def take(self) -> list[tuple[Any, int]]:
        """Give what has come, each with its receive time on the system clock (0 if unknown)."""
        taken: deque[Any] = deque(maxlen=self._keep)
        # Bounded, so that a flood cannot keep the node in here.
        for _ in range(self._keep + _COUNTED_BACKLOG):
            if (item := self.handle.take_message(self._type, True)) is None:
                break
            self.overloaded += len(taken) == self._keep
            taken.append(item)
        messages = []
        for data, info in taken:
            try:
                if len(data) > MAX_MESSAGE_BYTES:
                    raise ValueError
                messages.append((deserialize_message(data, self._type), info["received_timestamp"]))
            except Exception:  # whatever the bytes are, the node goes on
                self.malformed += 1
        return messages

    def close(self) -> None:
        self._side.node.destroy_subscription(self._subscription)


class Waiter:
    """Sleeps until one of the taps, of whichever side, has a message."""

    def __init__(self, side: Side) -> None:
        self._context = side.context
        self._wait_set: Any = None
        self._size = 0

    def wait(self, taps: Sequence[Tap], seconds: float) -> None:
        if not taps:
            threading.Event().wait(max(seconds, 0))
            return
        if self._size != len(taps):
            self._size = len(taps)
            self._wait_set = rclpy_implementation.WaitSet(
                len(taps), 0, 0, 0, 0, 0, self._context.handle
            )
        self._wait_set.clear_entities()
        for tap in taps:
            self._wait_set.add_subscription(tap.handle)
        self._wait_set.wait(round(max(seconds, 0) * NANOSECONDS))


def _fast_discovery() -> dict[str, str]:
    variables = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
    if any(map(os.environ.get, variables)) or any(Path().glob("DEFAULT_FAST*_PROFILES.xml")):
        return {}
    # Kilted, which brought InitContextManager, warns of the older variable.
    variable = variables[0 if hasattr(rclpy, "InitContextManager") else 1]
    return {variable: str(Path(__file__).with_name("fast_discovery.xml"))}


@contextlib.contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
