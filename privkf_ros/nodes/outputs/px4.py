"""Estimates as PX4's external vision, in the user's own px4_msgs."""

from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.deployment.settings import MAX_STD
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import MAX_MAGNITUDE, Matrix
from privkf_ros.nodes.outputs.output import EstimateOutput, OutputContext
from privkf_ros.nodes.plumbing.message_types import installed_type
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.sensing.messages import px4

_TOPIC = "fmu/in/vehicle_visual_odometry"
# Forward, left, up to forward, right, down: for the body, and for a frame of any heading.
_TO_FRD = (1.0, 0.0, 0.0, 0.0)
# For each choice: the turn from `frame` to PX4's, and PX4's number for that.
FRAMES = {"frd": (_TO_FRD, 2), "ned": ((0.5**0.5, 0.5**0.5, 0.0, 0.0), 1)}
_RESET_COUNTS = 256  # `reset_counter` is one byte


class Px4Output(EstimateOutput):
    """With `ned`, `frame` is east, north, up."""

    def __init__(self, context: OutputContext, frame: str) -> None:
        message_type: Any = installed_type(px4.ODOMETRY)
        if not hasattr(message_type, "pose_frame"):
            raise PrivkfError(
                "parameter px4: needs the px4_msgs of your firmware, 1.14 or later; source the "
                "workspace that has it"
            )
        version = getattr(message_type, "MESSAGE_VERSION", 0)
        topic = f"{_TOPIC}_v{version}" if version else _TOPIC
        self._publisher = context.domain.publisher(message_type, topic)
        context.announcer.add_topics(self._publisher.topic_name)
        self._turn, number = FRAMES[frame]
        self._to_world, self._to_body = map(rotations.to_matrix, (self._turn, _TO_FRD))
        self._message = message_type(pose_frame=number, velocity_frame=number)

    def publish(self, estimate: Estimate) -> None:
        message, attitude = self._message, estimate.orientation
        message.timestamp = message.timestamp_sample = estimate.stamp // 1000
        message.reset_counter = estimate.breaks % _RESET_COUNTS
        message.position, message.position_variance = _turned(
            self._to_world, estimate.position, estimate.position_covariance
        )
        message.velocity, message.velocity_variance = _turned(
            self._to_world, estimate.velocity, estimate.velocity_covariance
        )
        message.angular_velocity, _ = _turned(
            self._to_body, estimate.turn_rate, estimate.turn_rate_covariance
        )
        message.q, message.orientation_variance = _unknown(4), _unknown(3)
        if attitude is not None:
            x, y, z, w = rotations.compose(self._turn, attitude, _TO_FRD)
            message.q = np.array([w, x, y, z], np.float32) * (-1 if w < 0 else 1)
            to_body = self._to_body @ rotations.to_matrix(attitude).T
            _, message.orientation_variance = _turned(
                to_body, np.zeros(3), estimate.orientation_covariance
            )
        self._publisher.publish(message)


def make_output(context: OutputContext) -> EstimateOutput | None:
    """Publish for PX4 if a frame is named."""
    parameters = context.parameters
    frame = parameters.choice("px4", "The frame in which to publish for PX4", ["none", *FRAMES])
    if frame == "frd" and context.deployment.orientation is None:
        parameters.warnings.append(
            "px4:=frd needs `orientation` in the deployment: without an attitude, PX4 cannot tell "
            "where the frame's x points"
        )
    return Px4Output(context, frame) if frame in FRAMES else None


def _turned(rotation: Matrix, vector: Matrix | None, covariance: Matrix | None) -> tuple[Any, Any]:
    """PX4 drops a whole vector for one NaN, so one unknown axis only gets a huge variance."""
    if vector is None or covariance is None or covariance.diagonal().min() > MAX_STD**2:
        return _unknown(3), _unknown(3)
    variances = (rotation @ covariance @ rotation.T).diagonal().clip(0, MAX_MAGNITUDE)
    return (rotation @ vector).astype(np.float32), variances.astype(np.float32)


def _unknown(size: int) -> Any:
    return np.full(size, np.nan, np.float32)
