"""Estimates as ROS messages, by REP-103 and REP-105."""

import struct
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from privkf_ros import rotations
from privkf_ros.deployment.settings import CUSTOM, Deployment, ModelSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.hosting import cdr
from privkf_ros.msg import State
from privkf_ros.nodes.outputs.output import EstimateOutput, OutputContext
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import set_time
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.sensing.messages.poses import nanoseconds

# For an attitude or a turn rate that is not estimated.
UNKNOWN_VARIANCE = 1e6
_UNKNOWN = np.eye(3) * UNKNOWN_VARIANCE
_MAX_VARIANCE = 1e12
_DEPTH = 100
_ODOMETRY_STATE = ModelSettings(CUSTOM, 6, (0, 1, 2), (3, 4, 5))


class OdometryOutput(EstimateOutput):
    """Publishes odometry, pose and state under a prefix."""

    def __init__(
        self,
        domain: DomainNode,
        deployment: Deployment,
        prefix: str,
        unknown_attitude: float = UNKNOWN_VARIANCE,
    ) -> None:
        self._unknown_attitude = np.eye(3) * unknown_attitude
        self._odometry_out = domain.publisher(Odometry, f"{prefix}/odometry", _DEPTH)
        self._pose_out = domain.publisher(PoseWithCovarianceStamped, f"{prefix}/pose", _DEPTH)
        self._state_out = domain.publisher(State, f"{prefix}/state", _DEPTH)
        # What follows the stamp in each message.
        self._odometry_frames = cdr.strings(cdr.FRAME_AT, deployment.frame, deployment.child_frame)
        self._pose_frame = cdr.strings(cdr.FRAME_AT, deployment.frame)
        self._state = State(version=State.VERSION)
        self._state.header.frame_id = deployment.frame

    @property
    def pose_topics(self) -> tuple[str, ...]:
        return self._odometry_out.topic_name, self._pose_out.topic_name

    def publish(self, estimate: Estimate) -> None:
        stamp = cdr.ENCODING + cdr.stamp_bytes(estimate.stamp)
        pose = _pose_bytes(estimate, self._unknown_attitude)
        if self._odometry_out.get_subscription_count():
            twist = _twist_bytes(estimate)
            self._odometry_out.publish(stamp + self._odometry_frames + pose + twist)
        if self._pose_out.get_subscription_count():
            self._pose_out.publish(stamp + self._pose_frame + pose)
        if self._state_out.get_subscription_count():
            set_time(self._state.header.stamp, estimate.stamp)
            self._state.state = estimate.state.tolist()
            self._state.covariance = estimate.covariance.ravel().tolist()
            self._state_out.publish(self._state)


def make_output(context: OutputContext) -> EstimateOutput:
    """Publish under `privkf`, always."""
    unknown_attitude = context.parameters.number(
        "unknown_attitude_variance",
        "What a pose without an attitude states",
        0,
        _MAX_VARIANCE,
        UNKNOWN_VARIANCE,
    )
    output = OdometryOutput(context.domain, context.deployment, "privkf", unknown_attitude)
    context.announcer.add_topics(*output.pose_topics)
    return output


def _pose_bytes(estimate: Estimate, unknown_attitude: Matrix) -> bytes:
    """Write a PoseWithCovariance, in `frame`."""
    orientation = estimate.orientation or rotations.IDENTITY
    pose = struct.pack("<7d", *estimate.position.tolist(), *orientation)
    angular = unknown_attitude if estimate.orientation is None else estimate.orientation_covariance
    return pose + _covariance_bytes(estimate.position_covariance, angular)


def _twist_bytes(estimate: Estimate) -> bytes:
    """Write a TwistWithCovariance, in `child_frame`."""
    velocity, covariance = estimate.velocity, estimate.velocity_covariance
    if estimate.orientation is not None:
        to_child = rotations.to_matrix(estimate.orientation).T
        velocity, covariance = to_child @ velocity, to_child @ covariance @ to_child.T
    turn_rate = [0.0] * 3 if estimate.turn_rate is None else estimate.turn_rate.tolist()
    twist = struct.pack("<6d", *velocity.tolist(), *turn_rate)
    return twist + _covariance_bytes(covariance, estimate.turn_rate_covariance)


def read_odometry(message: Any) -> Estimate:
    """Undo what is published, but for the covariance between position and velocity."""
    position, linear = message.pose.pose.position, message.twist.twist.linear
    turn = message.pose.pose.orientation
    orientation = (turn.x, turn.y, turn.z, turn.w)
    to_frame = rotations.to_matrix(orientation)
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = message.pose.covariance.reshape(6, 6)[:3, :3]
    covariance[3:, 3:] = to_frame @ message.twist.covariance.reshape(6, 6)[:3, :3] @ to_frame.T
    velocity = to_frame @ (linear.x, linear.y, linear.z)
    state = np.array([position.x, position.y, position.z, *velocity])
    stamp = nanoseconds(message.header.stamp)
    return Estimate(stamp, state, covariance, _ODOMETRY_STATE, orientation)


def _covariance_bytes(linear: Matrix, angular: Matrix | None) -> bytes:
    square = np.zeros((6, 6), "<f8")
    square[:3, :3] = linear
    square[3:, 3:] = _UNKNOWN if angular is None else angular
    return square.tobytes()
