"""The query's TF output: frame -> child_frame, or frame -> odom, or none."""

import bisect
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry

from privkf_ros import rotations
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import Matrix
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import (
    installed_type,
    set_quaternion,
    set_time,
    set_vector,
)
from privkf_ros.nodes.plumbing.parameters import Parameters
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.rotations import Quaternion
from privkf_ros.sensing.frames.own_outputs import TF_READERS_TOPIC
from privkf_ros.sensing.messages.readers import read_samples
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS
from privkf_ros.text import printable

_KEPT = 512
_TF_MESSAGE = "tf2_msgs/msg/TFMessage"

Edges = tuple[tuple[str, str], ...]
Announce = Callable[[Edges], None]


class Broadcaster:
    """Publishes no transform."""

    def tick(self) -> None:
        """Look at the graph."""

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return []

    def add(self, estimate: Estimate) -> None:
        """Take an estimate that has just been published."""

    def work(self) -> None:
        """Take what its subscriptions hold."""

    def problems(self) -> list[str]:
        return []


class _ToChild(Broadcaster):
    def __init__(
        self, domain: DomainNode, deployment: Deployment, tolerance: float, announce: Announce
    ) -> None:
        message_type: Any = installed_type(_TF_MESSAGE)
        self._deployment, self._tolerance = deployment, round(tolerance * NANOSECONDS)
        self._publisher = domain.publisher(message_type, "/tf", 100)
        self._transform = TransformStamped()
        self._transform.header.frame_id = deployment.frame
        self._message = message_type(transforms=[self._transform])
        self._node, self._announce = domain.node, announce
        self._edges: Edges = ()
        self._is_taken = False  # a sensor reads `child_frame` from /tf, so it has a publisher
        self._claim(deployment.child_frame)

    def tick(self) -> None:
        if not self._is_taken and self._node.count_publishers(
            self._node.resolve_topic_name(TF_READERS_TOPIC)
        ):
            self._is_taken = True
            self._claim(None)
            self._node.get_logger().warning(
                f"query: a sensor reads {self._deployment.child_frame} from /tf, so the "
                "estimate is not published there; give `child_frame` another name, or set tf:=none"
            )

    def _claim(self, child: str | None) -> None:
        """Tell the sensors which transform is ours."""
        if (edges := ((self._deployment.frame, child),) if child else ()) != self._edges:
            self._edges = edges
            self._announce(edges)

    def add(self, estimate: Estimate) -> None:
        if (
            not self._is_taken
            and self._is_whole(estimate)
            and self._publisher.get_subscription_count()
        ):
            turn = estimate.orientation or rotations.IDENTITY
            self._send(
                estimate.stamp, self._deployment.child_frame, estimate.position.tolist(), turn
            )

    def _is_whole(self, estimate: Estimate) -> bool:
        """A transform has no covariance with which to say that its attitude is missing."""
        return estimate.orientation is not None or self._deployment.orientation is None

    def _send(self, stamp: int, child: str, translation: Sequence[float], turn: Quaternion) -> None:
        set_time(self._transform.header.stamp, min(stamp + self._tolerance, MAX_STAMP))
        self._transform.child_frame_id = child
        set_vector(self._transform.transform.translation, translation)
        set_quaternion(self._transform.transform.rotation, turn)
        self._publisher.publish(self._message)


@dataclass(frozen=True, repr=False)
class _OdometryPose:
    stamp: int
    position: Matrix
    turn: Quaternion


class _ToOdom(_ToChild):
    """frame -> odom = (frame -> child_frame) (odom -> child_frame)^-1, both at one instant."""

    def __init__(
        self,
        domain: DomainNode,
        deployment: Deployment,
        tolerance: float,
        announce: Announce,
        topic: str,
    ) -> None:
        super().__init__(domain, deployment, tolerance, announce)
        self._claim(None)
        try:
            self._subscription = PolledSubscription(domain, Odometry, topic, _KEPT)
        except Exception:  # rclpy's errors for a name have no common base
            raise PrivkfError("parameter odom_topic: expected a ROS topic name") from None
        self._poses: deque[_OdometryPose] = deque(maxlen=_KEPT)
        self._waiting: deque[Estimate] = deque(maxlen=_KEPT)
        self._odom_frame = self._fault = ""
        self._unmatched = 0

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return [self._subscription]

    def add(self, estimate: Estimate) -> None:
        if self._waiting and estimate.stamp <= self._waiting[-1].stamp:
            self._waiting.clear()
        if self._is_whole(estimate):
            self._waiting.append(estimate)
            self._unmatched += 1
            self._match()

    def tick(self) -> None:
        """A sensor that reads `child_frame` does not get it from us."""

    def work(self) -> None:
        for message, _ in self._subscription.drain():
            ((_, sample),) = read_samples("nav_msgs/msg/Odometry", message, None)
            self._fault = self._check_frames(message.header.frame_id, message.child_frame_id)
            turn = rotations.normalised(sample.quaternion)
            if self._fault or not (sample.stamp and turn and np.isfinite(sample.values).all()):
                continue
            if self._poses and sample.stamp <= self._poses[-1].stamp:
                self._poses.clear()
            self._odom_frame = message.header.frame_id
            self._claim(self._odom_frame.lstrip("/"))
            self._poses.append(_OdometryPose(sample.stamp, np.array(sample.values), turn))
            self._match()

    def problems(self) -> list[str]:
        if self._fault:
            return [self._fault]
        is_starved = self._unmatched > 2 * self._deployment.rate
        return [
            f"waiting for {self._subscription.topic} with stamps like the estimates'"
        ] * is_starved

    def _check_frames(self, parent: str, child: str) -> str:
        frame, child_frame = self._deployment.frame, self._deployment.child_frame
        if child == child_frame and parent not in ("", frame, child_frame):
            return ""
        return (
            f"{self._subscription.topic} goes from '{printable(parent)}' to '{printable(child)}'; "
            f"expected from an odometry frame other than {frame} to {child_frame}"
        )

    def _match(self) -> None:
        estimate = None
        while self._poses and self._waiting and self._waiting[0].stamp <= self._poses[-1].stamp:
            estimate = self._waiting.popleft()
        if estimate is None or (pose := self._pose_at(estimate.stamp)) is None:
            return
        # Without an attitude, the two frames are taken to have the same axes.
        turn = rotations.IDENTITY
        if estimate.orientation is not None:
            turn = rotations.compose(estimate.orientation, rotations.inverse(pose.turn))
        translation = estimate.position - rotations.to_matrix(turn) @ pose.position
        self._unmatched = 0
        self._send(estimate.stamp, self._odom_frame, translation.tolist(), turn)

    def _pose_at(self, stamp: int) -> _OdometryPose | None:
        index = bisect.bisect_left(self._poses, stamp, key=lambda pose: pose.stamp)
        before, after = self._poses[max(index - 1, 0)], self._poses[index]
        if after.stamp == stamp:
            return after
        if not 0 < after.stamp - before.stamp <= self._deployment.timeout * NANOSECONDS:
            return None
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        position = before.position + share * (after.position - before.position)
        return _OdometryPose(stamp, position, rotations.between(before.turn, after.turn, share))


def make_broadcaster(
    domain: DomainNode, deployment: Deployment, parameters: Parameters, announce: Announce
) -> Broadcaster:
    """Declare the TF parameters, and build what they ask for."""
    mode = parameters.choice(
        "tf", "child: frame -> child_frame; odom: frame -> odom; none", ["child", "odom", "none"]
    )
    topic = parameters.text("odom_topic", "With tf:=odom, the vehicle's own odometry", "odom")
    tolerance = parameters.number(
        "transform_tolerance", "Seconds by which to date transforms ahead, as AMCL does", 0, 10, 0.0
    )
    if mode != "none" and installed_type(_TF_MESSAGE) is None:
        domain.node.get_logger().warning("tf2_msgs is not installed, so /tf is not published")
        return Broadcaster()
    if mode == "odom":
        return _ToOdom(domain, deployment, tolerance, announce, topic)
    return _ToChild(domain, deployment, tolerance, announce) if mode == "child" else Broadcaster()
