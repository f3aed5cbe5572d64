"""The query's node."""

import math
import threading
import time
from typing import Any

from std_msgs.msg import String
from std_srvs.srv import Trigger

from privkf_ros.crypto.keygen import load_private_key
from privkf_ros.crypto.keyring import QUERY, Keyring, secret_path
from privkf_ros.deployment.settings import Deployment
from privkf_ros.nodes.outputs.odometry import UNKNOWN_VARIANCE, EstimatePublisher
from privkf_ros.nodes.outputs.px4 import FRAMES, Px4Publisher
from privkf_ros.nodes.outputs.transforms import Edges, make_broadcaster
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.estimates.initial_state import initial_state
from privkf_ros.protocol.query import Query
from privkf_ros.sensing.frames import own_outputs
from privkf_ros.stamps import NANOSECONDS

# Simulated time can run at any speed, so it has to be looked at, not slept for.
_SIM_TIME_POLL = 0.002


class QueryNode(PartyNode):
    """Publishes each estimate, or at a steady rate a prediction from the last one."""

    role_name = QUERY
    counted = "estimates"
    role: Query

    def make_role(self, deployment: Deployment, keys: Keyring) -> Query:
        parameters = self.parameters
        initial = initial_state(
            deployment.model,
            parameters.private_numbers(
                "initial_state", "The position or whole state at the start."
            ),
            parameters.private_numbers("initial_std", "The standard deviation of initial_state."),
        )
        rate = parameters.number(
            "publish_rate", "Hz, predicted forward to the present; 0 for each step", 0, 1000, 0.0
        )
        self._interval = round(NANOSECONDS / rate) if rate else 0
        unknown = parameters.number(
            "unknown_attitude_variance",
            "What a pose without an attitude states",
            0,
            1e12,
            UNKNOWN_VARIANCE,
        )
        self._outputs = EstimatePublisher(self.plain, deployment, "privkf", unknown)
        frame = parameters.choice("px4", "The frame in which to publish for PX4", ["none", *FRAMES])
        self._px4 = Px4Publisher(self.plain, frame) if frame in FRAMES else None
        self._announcements = self.plain.latched_publisher(String, own_outputs.TOPIC)
        self._announce(())
        self._broadcaster = make_broadcaster(self.plain, deployment, parameters, self._announce)
        self._reset_wanted, self._reset_done = threading.Event(), threading.Event()
        self.plain.node.create_service(Trigger, "privkf/reset", self._ask_for_reset)
        self._publish_at = self._published = 0  # ROS time
        self._wake_at = self._age = math.inf
        private_key = load_private_key(secret_path(self.key_folder, QUERY))
        return Query(deployment, keys, private_key, self._deliver, initial, predicts=bool(rate))

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return self._broadcaster.subscriptions

    @property
    def wake_at(self) -> float:
        return min(super().wake_at, self._wake_at)

    def work(self, now: float) -> None:
        if self._reset_wanted.is_set():
            self._reset_wanted.clear()
            self.link.send(self.role.reset(now))
            self._reset_done.set()
        self._broadcaster.work()
        if self._interval:
            self._publish_steadily()

    def tick(self, now: float) -> None:
        self._broadcaster.tick()

    def problems(self, now: float) -> list[str]:
        problems = super().problems(now)
        if not problems and self._interval and abs(self._age) > self.deployment.timeout:
            problems.append(
                f"the estimates' stamps are {self._age:.1f} s from this node's clock, so "
                "publish_rate cannot predict; synchronise the clocks, or set use_sim_time"
            )
        return problems or self._broadcaster.problems()

    def details(self, now: float) -> dict[str, str]:
        return super().details(now) | {"estimate_age_ms": f"{self._age * 1000:.1f}"}

    def _announce(self, transforms: Edges) -> None:
        topics = self._outputs.pose_topics + ((self._px4.topic,) if self._px4 else ())
        outputs = own_outputs.OwnOutputs(topics, transforms)
        self._announcements.publish(String(data=outputs.to_json()))

    def _deliver(self, estimate: Estimate) -> None:
        if not self._interval:
            self._publish(estimate)
        self._age = (self.plain.now() - estimate.stamp) / NANOSECONDS

    def _publish(self, estimate: Estimate) -> None:
        if self._px4:
            self._px4.publish(estimate)
        self._outputs.publish(estimate)
        self._broadcaster.add(estimate)

    def _publish_steadily(self) -> None:
        clock = self.plain.now()
        if clock < self._publish_at - self._interval - self.deployment.max_delay * NANOSECONDS:
            self._publish_at = self._published = 0  # time has started again
        if clock >= self._publish_at:
            # Missed turns are skipped, so that a leap of the clock causes no burst.
            self._publish_at = (clock // self._interval + 1) * self._interval
            estimate = self.role.predict(clock)
            if estimate and estimate.stamp > self._published:
                self._published = estimate.stamp
                self._publish(estimate)
        wait = _SIM_TIME_POLL if self.uses_sim_time else (self._publish_at - clock) / NANOSECONDS
        self._wake_at = time.monotonic() + wait

    def _ask_for_reset(self, request: Any, response: Any) -> Any:
        """Runs on the executor's thread, and hands over to the node's own."""
        self._reset_done.clear()
        self._reset_wanted.set()
        response.success = self._reset_done.wait(timeout=2.0)
        response.message = "the filter starts again" if response.success else "the node is busy"
        return response
