"""The query's TF output: frame -> child_frame, or frame -> odom, or none."""

from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry

from privkf_ros import rotations
from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.outputs.odom_correction import KEPT_POSES, OdomCorrection, StampedPose
from privkf_ros.nodes.outputs.output import EstimateOutput, OutputContext
from privkf_ros.nodes.plumbing.message_types import (
    installed_type,
    set_quaternion,
    set_time,
    set_vector,
)
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.sensing.frames.own_outputs import TF_READERS_TOPIC
from privkf_ros.sensing.messages.readers import read_samples
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS
from privkf_ros.text import printable

_TF_MESSAGE, _DEPTH = "tf2_msgs/msg/TFMessage", 100
_DEFAULT_HOLD, _LONGEST_HOLD = 3.0, 3600.0
_STARVED_AFTER = 2.0  # seconds of estimates, at the full rate, without odometry to match


class _Broadcaster:
    """Sends transforms from `frame`, dated ahead by the tolerance."""

    def __init__(self, context: OutputContext, tolerance: float) -> None:
        message_type: Any = installed_type(_TF_MESSAGE)
        self._tolerance = round(tolerance * NANOSECONDS)
        self._publisher = context.domain.publisher(message_type, "/tf", _DEPTH)
        self._transform = TransformStamped()
        self._transform.header.frame_id = context.deployment.frame
        self._message = message_type(transforms=[self._transform])

    def send(self, child: str, pose: StampedPose) -> None:
        if not self._publisher.get_subscription_count():
            return
        set_time(self._transform.header.stamp, min(pose.stamp + self._tolerance, MAX_STAMP))
        self._transform.child_frame_id = child
        set_vector(self._transform.transform.translation, pose.position.tolist())
        set_quaternion(self._transform.transform.rotation, pose.turn)
        self._publisher.publish(self._message)


class _ToChild(EstimateOutput):
    def __init__(self, context: OutputContext, broadcaster: _Broadcaster) -> None:
        self._deployment, self._broadcaster = context.deployment, broadcaster
        self._node, self._announcer = context.domain.node, context.announcer
        self._is_taken = False  # a sensor reads `child_frame` from /tf, so it has a publisher
        self._announcer.set_transforms((self._deployment.frame, self._deployment.child_frame))

    def tick(self) -> None:
        readers = self._node.resolve_topic_name(TF_READERS_TOPIC)
        if not self._is_taken and self._node.count_publishers(readers):
            self._is_taken = True
            self._announcer.set_transforms()
            self._node.get_logger().warning(
                f"query: a sensor reads {self._deployment.child_frame} from /tf, so the "
                "estimate is not published there; give `child_frame` another name, or set tf:=none"
            )

    def publish(self, estimate: Estimate) -> None:
        # A transform has no covariance with which to say that its attitude is missing.
        lacks_attitude = self._deployment.orientation and estimate.orientation is None
        if not self._is_taken and not lacks_attitude:
            turn = estimate.orientation or rotations.IDENTITY
            pose = StampedPose(estimate.stamp, estimate.position, turn)
            self._broadcaster.send(self._deployment.child_frame, pose)


class _ToOdom(EstimateOutput):
    def __init__(
        self, context: OutputContext, broadcaster: _Broadcaster, topic: str, hold: float
    ) -> None:
        self._deployment, self._announcer = context.deployment, context.announcer
        self._broadcaster, self._hold = broadcaster, hold
        try:
            self._subscription = PolledSubscription(context.domain, Odometry, topic, KEPT_POSES)
        except Exception:  # rclpy's errors for a name have no common base
            raise PrivkfError("parameter odom_topic: expected a ROS topic name") from None
        self._correction = OdomCorrection(context.deployment, hold)
        self._odom_frame = self._fault = ""

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return [self._subscription]

    def note_filtered(self, estimate: Estimate) -> None:
        self._send(self._correction.add_estimate(estimate))

    def work(self) -> None:
        for message, _ in self._subscription.drain():
            ((_, sample),) = read_samples("nav_msgs/msg/Odometry", message, None)
            self._fault = self._check_frames(message.header.frame_id, message.child_frame_id)
            turn = rotations.normalised(sample.quaternion)
            if self._fault or not (sample.stamp and turn and np.isfinite(sample.values).all()):
                continue
            self._odom_frame = message.header.frame_id
            self._announcer.set_transforms((self._deployment.frame, self._odom_frame.lstrip("/")))
            pose = StampedPose(sample.stamp, np.array(sample.values), turn)
            self._send(self._correction.add_odometry(pose))

    def problems(self) -> list[str]:
        if self._fault:
            return [self._fault]
        if self._correction.unmatched > _STARVED_AFTER * self._deployment.rate:
            return [f"waiting for {self._subscription.topic} with stamps like the estimates'"]
        transform = f"{self._deployment.frame} -> {printable(self._odom_frame)}"
        if not (held_for := self._correction.held_for):
            is_waiting = self._correction.lacks_position
            return [f"{transform} waits for a sensor that measures x and y"] if is_waiting else []
        cause = f"no pose was measured for {held_for:.1f} s"
        if held_for < self._hold:
            return [f"{cause}, so {transform} is held, and the vehicle goes by odometry"]
        return [f"{cause}, which is beyond tf_hold, so {transform} has stopped"]

    def _send(self, transforms: list[StampedPose]) -> None:
        for transform in transforms:
            self._broadcaster.send(self._odom_frame, transform)

    def _check_frames(self, parent: str, child: str) -> str:
        frame, child_frame = self._deployment.frame, self._deployment.child_frame
        if child == child_frame and parent not in ("", frame, child_frame):
            return ""
        return (
            f"{self._subscription.topic} goes from '{printable(parent)}' to '{printable(child)}'; "
            f"expected from an odometry frame other than {frame} to {child_frame}"
        )


def make_output(context: OutputContext) -> EstimateOutput | None:
    """Publish the transform that `tf` asks for."""
    parameters = context.parameters
    mode = parameters.choice(
        "tf", "child: frame -> child_frame; odom: frame -> odom; none", ["child", "odom", "none"]
    )
    topic = parameters.text("odom_topic", "With tf:=odom, the vehicle's own odometry", "odom")
    hold = parameters.number(
        "tf_hold",
        "With tf:=odom, seconds for which the transform is still sent without estimates",
        0,
        _LONGEST_HOLD,
        _DEFAULT_HOLD,
    )
    tolerance = parameters.number(
        "transform_tolerance", "Seconds by which to date transforms ahead, as AMCL does", 0, 10, 0.0
    )
    if mode != "odom":
        parameters.warn_if_set("odom_topic", "tf_hold", without="tf:=odom")
    if mode == "none":
        parameters.warn_if_set("transform_tolerance", without="tf:=child or tf:=odom")
        return None
    if installed_type(_TF_MESSAGE) is None:
        logger = context.domain.node.get_logger()
        logger.warning("tf2_msgs is not installed, so /tf is not published")
        return None
    broadcaster = _Broadcaster(context, tolerance)
    if mode == "odom":
        return _ToOdom(context, broadcaster, topic, hold)
    return _ToChild(context, broadcaster)
