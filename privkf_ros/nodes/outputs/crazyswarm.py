"""Estimates as the motion-capture poses that Crazyswarm2's server sends to a Crazyflie."""

import math
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from privkf_ros.deployment.settings import MAX_STD
from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.outputs.output import EstimateOutput, OutputContext
from privkf_ros.nodes.plumbing.message_types import (
    installed_type,
    set_quaternion,
    set_time,
    set_vector,
)
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.rotations import Quaternion
from privkf_ros.stamps import NANOSECONDS

_PACKAGE = "motion_capture_tracking_interfaces"
_TOPIC, _DEPTH = "poses", 10
# The server matches only a publisher that offers this, whatever its real rate.
_DEADLINE = NANOSECONDS // 100
# One of its two servers tests x for NaN, and the other w.
_NO_ATTITUDE = (math.nan, math.nan, math.nan, math.nan)
# The message has no covariance with which to say that an attitude is old.
_OLDEST_ATTITUDE = NANOSECONDS * 15 // 100
# The radio packet holds millimetres in 16 bits, and the server does not check them.
_REACH = 32.767


class CrazyswarmOutput(EstimateOutput):
    """The Crazyflie takes each pose as it is, so one that would mislead it is held back."""

    def __init__(self, context: OutputContext, robot: str) -> None:
        array_type: Any = installed_type(f"{_PACKAGE}/msg/NamedPoseArray")
        pose_type: Any = installed_type(f"{_PACKAGE}/msg/NamedPose")
        if array_type is None:
            raise PrivkfError(
                f"parameter crazyswarm: needs {_PACKAGE}; source the workspace that has Crazyswarm2"
            )
        qos = QoSProfile(depth=_DEPTH, deadline=Duration(nanoseconds=_DEADLINE))
        self._publisher = context.domain.node.create_publisher(array_type, _TOPIC, qos)
        context.announcer.add_topics(self._publisher.topic_name)
        self._message = array_type(poses=[pose_type(name=robot)])
        self._message.header.frame_id = context.deployment.frame
        self._fault = ""

    def publish(self, estimate: Estimate) -> None:
        self._fault = _why_unusable(estimate)
        if self._fault:
            return
        pose = self._message.poses[0].pose
        set_time(self._message.header.stamp, estimate.stamp)
        set_vector(pose.position, estimate.position.tolist())
        set_quaternion(pose.orientation, _recent_attitude(estimate))
        self._publisher.publish(self._message)

    def problems(self) -> list[str]:
        return [f"nothing goes to Crazyswarm2, as {self._fault}"] if self._fault else []


def make_output(context: OutputContext) -> EstimateOutput | None:
    """Publish for Crazyswarm2 if a robot is named."""
    description = "The robot's name, under which to publish for Crazyswarm2"
    robot = context.parameters.text("crazyswarm", description, "")
    return None if robot in ("", "none") else CrazyswarmOutput(context, robot)


def _why_unusable(estimate: Estimate) -> str:
    if estimate.position_covariance.diagonal().max() > MAX_STD**2:
        return "no sensor has measured one of x, y and z"
    if np.abs(estimate.position).max() > _REACH:
        return f"its radio packet holds no coordinate beyond {_REACH} m; move the origin of `frame`"
    return ""


def _recent_attitude(estimate: Estimate) -> Quaternion:
    if estimate.orientation is None:
        return _NO_ATTITUDE
    is_old = estimate.stamp - estimate.orientation_stamp > _OLDEST_ATTITUDE
    return _NO_ATTITUDE if is_old else estimate.orientation
