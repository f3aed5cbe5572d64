"""Subscriptions that a loop of our own drains.

An executor spends longer on each message than the filter does. So the hot subscriptions are read
directly, and an executor on another thread serves only parameters, services and /clock.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.stamps import NANOSECONDS

MAX_MESSAGE_BYTES = 1 << 20
# DDS keeps this many messages beyond `keep`, so that those dropped can be counted.
_COUNTED_BACKLOG = 1000


class _NeverExecuted(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False


class PolledSubscription:
    """A subscription that keeps the newest `keep` messages. Best effort matches any publisher."""

    def __init__(
        self,
        domain: DomainNode,
        message_type: Any,
        topic: str,
        keep: int,
        *,
        reliable: bool = False,
        latched: bool = False,
        shortcut: Callable[[bytes, int], Any] | None = None,
    ) -> None:
        """`shortcut` gets the bytes and the receive time. Where it gives None, rclpy reads them."""
        self._shortcut = shortcut
        self.overloaded = self.malformed = 0
        self._domain, self._type, self._keep = domain, message_type, keep
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=keep + _COUNTED_BACKLOG, reliability=reliability)
        if latched:
            qos.reliability = ReliabilityPolicy.RELIABLE
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self._subscription = domain.node.create_subscription(
            message_type, topic, lambda _: None, qos, callback_group=_NeverExecuted(), raw=True
        )
        self.handle = self._subscription.handle
        self.topic: str = self._subscription.topic_name

    def drain(self) -> list[tuple[Any, int]]:
        """Give what has come, each with its receive time on the system clock (0 if unknown)."""
        if (item := self.handle.take_message(self._type, True)) is None:
            return []
        taken: deque[Any] = deque([item], maxlen=self._keep)
        # Bounded, so that a flood cannot keep the node in here.
        for _ in range(self._keep + _COUNTED_BACKLOG):
            if (item := self.handle.take_message(self._type, True)) is None:
                break
            if len(taken) == self._keep:
                self.overloaded += 1
            taken.append(item)
        messages = []
        for data, info in taken:
            try:
                if len(data) > MAX_MESSAGE_BYTES:
                    raise ValueError
                received = info["received_timestamp"]
                message = self._shortcut(data, received) if self._shortcut else None
                messages.append((message or deserialize_message(data, self._type), received))
            except Exception:  # whatever the bytes are, the node goes on
                self.malformed += 1
        return messages

    def close(self) -> None:
        self._domain.node.destroy_subscription(self._subscription)


class SubscriptionWaiter:
    """Sleeps until one of the subscriptions, in whichever domain, has a message."""

    def __init__(self, domain: DomainNode) -> None:
        self._context = domain.context
        self._guard = rclpy_implementation.GuardCondition(domain.context.handle)
        self._wait_set: Any = None
        self._size = -1

    def wake(self) -> None:
        """End the present sleep, or the next. Any thread may call this."""
        self._guard.trigger_guard_condition()

    def wait(self, subscriptions: Sequence[PolledSubscription], seconds: float) -> None:
        if self._size < len(subscriptions):
            self._size = len(subscriptions)
            # Room for the subscriptions and one guard; for no timer, client, service or event.
            self._wait_set = rclpy_implementation.WaitSet(
                len(subscriptions), 1, 0, 0, 0, 0, self._context.handle
            )
        self._wait_set.clear_entities()
        self._wait_set.add_guard_condition(self._guard)
        for subscription in subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(round(max(seconds, 0) * NANOSECONDS))
