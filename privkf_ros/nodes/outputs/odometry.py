"""Estimates as ROS messages, by REP-103 and REP-105."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from privkf_ros import rotations
from privkf_ros.deployment.settings import CUSTOM, Deployment, ModelSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.msg import State
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import set_quaternion, set_time, set_vector
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.sensing.pose_messages import nanoseconds

# For an attitude or a turn rate that is not estimated.
UNKNOWN_VARIANCE = 1e6
_UNKNOWN = np.eye(3) * UNKNOWN_VARIANCE
_DEPTH = 100
_ODOMETRY_STATE = ModelSettings(CUSTOM, 6, (0, 1, 2), (3, 4, 5))


class EstimatePublisher:
    """Publishes odometry, pose and state under a prefix."""

    def __init__(self, domain: DomainNode, deployment: Deployment, prefix: str) -> None:
        self._odometry_out = domain.publisher(Odometry, f"{prefix}/odometry", _DEPTH)
        self._pose_out = domain.publisher(PoseWithCovarianceStamped, f"{prefix}/pose", _DEPTH)
        self._state_out = domain.publisher(State, f"{prefix}/state", _DEPTH)
        # Made once, as building a message costs more than filling it. They share their parts.
        self._odometry = odometry = Odometry(child_frame_id=deployment.child_frame)
        odometry.header.frame_id = deployment.frame
        self._pose = PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose)
        self._state = State(version=State.VERSION, header=odometry.header)

    @property
    def pose_topics(self) -> tuple[str, ...]:
        return self._odometry_out.topic_name, self._pose_out.topic_name

    def publish(self, estimate: Estimate) -> None:
        fill_odometry(self._odometry, estimate)
        self._odometry_out.publish(self._odometry)
        if self._pose_out.get_subscription_count():
            self._pose_out.publish(self._pose)
        if self._state_out.get_subscription_count():
            self._state.state = estimate.state.tolist()
            self._state.covariance = estimate.covariance.ravel().tolist()
            self._state_out.publish(self._state)


def fill_odometry(message: Any, estimate: Estimate) -> None:
    """The pose is in `frame`; the twist and its covariance are in `child_frame`."""
    velocity, velocity_covariance = estimate.velocity, estimate.velocity_covariance
    if estimate.orientation is not None:
        to_child = rotations.to_matrix(estimate.orientation).T
        velocity = to_child @ velocity
        velocity_covariance = to_child @ velocity_covariance @ to_child.T
    set_time(message.header.stamp, estimate.stamp)
    set_vector(message.pose.pose.position, estimate.position.tolist())
    set_quaternion(message.pose.pose.orientation, estimate.orientation or rotations.IDENTITY)
    set_vector(message.twist.twist.linear, velocity.tolist())
    _fill(message.pose.covariance, estimate.position_covariance, estimate.orientation_covariance)
    _fill(message.twist.covariance, velocity_covariance, None)


def read_odometry(message: Any) -> Estimate:
    """Undo `fill_odometry`, but for the covariance between position and velocity."""
    position, linear = message.pose.pose.position, message.twist.twist.linear
    turn = message.pose.pose.orientation
    orientation = (turn.x, turn.y, turn.z, turn.w)
    to_frame = rotations.to_matrix(orientation)
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = message.pose.covariance.reshape(6, 6)[:3, :3]
    covariance[3:, 3:] = to_frame @ message.twist.covariance.reshape(6, 6)[:3, :3] @ to_frame.T
    state = np.array(
        [position.x, position.y, position.z, *to_frame @ (linear.x, linear.y, linear.z)]
    )
    return Estimate(
        nanoseconds(message.header.stamp), state, covariance, _ODOMETRY_STATE, orientation
    )


def _fill(covariance: Matrix, linear: Matrix, angular: Matrix | None) -> None:
    square = covariance.reshape(6, 6)
    square[:3, :3] = linear
    square[3:, 3:] = _UNKNOWN if angular is None else angular
