"""Recorded samples as messages to publish."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped

from privkf_ros.msg import PlacedPose, RecordedPose
from privkf_ros.nodes.plumbing.message_types import set_quaternion, set_time, set_vector
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import MAX_STAMP


def as_pose_stamped(sample: Sample, frame: str, shift: int = 0) -> Any:
    """Convert to metres, where the source states its unit. No attitude becomes NaN."""
    message = PoseStamped()
    message.header.frame_id = frame
    if sample.stamp is not None:
        set_time(message.header.stamp, min(max(sample.stamp + shift, 0), MAX_STAMP))
    set_vector(message.pose.position, [entry * (sample.scale or 1) for entry in sample.position])
    set_quaternion(message.pose.orientation, sample.quaternion or [np.nan] * 4)
    return message


def as_recorded_pose(sample: Sample) -> Any:
    """Keep everything as it is."""
    stamp = -1 if sample.stamp is None else sample.stamp
    return RecordedPose(
        version=RecordedPose.VERSION,
        stamp=stamp if -1 <= stamp <= MAX_STAMP else MAX_STAMP + 1,
        received=min(max(sample.received or 0, 0), MAX_STAMP + 1),
        position=list(map(float, sample.position)),
        quaternion=list(map(float, sample.quaternion or ())),
        covariance=[] if sample.covariance is None else sample.covariance.ravel().tolist(),
        scale=float(sample.scale or 0),
    )


def as_placed_pose(sample: Sample) -> Any:
    """Keep what TF has said of its frame too."""
    placement = [float(entry) for part in sample.placement or () for entry in part]
    return PlacedPose(
        version=PlacedPose.VERSION, pose=as_recorded_pose(sample), placement=placement
    )
