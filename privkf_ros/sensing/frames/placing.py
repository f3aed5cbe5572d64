"""Give each sample the pose of its frame in the deployment's."""

from dataclasses import replace

from privkf_ros import rotations
from privkf_ros.deployment.settings import (
    ALONG_BODY,
    ALONG_FRAME,
    VELOCITY,
    Deployment,
    InputSettings,
)
from privkf_ros.sensing.frames.transform import UNKNOWN, Transform
from privkf_ros.sensing.frames.tree import TransformTree
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

_MIN_PATIENCE = 1  # seconds for which the newest transform serves


class Placer:
    """For one sensor. With no path between the frames, they count as one."""

    def __init__(
        self, tree: TransformTree, deployment: Deployment, settings: InputSettings
    ) -> None:
        self._tree, self._frame, self._settings = tree, deployment.frame, settings
        self._patience = round(max(deployment.timeout, _MIN_PATIENCE) * NANOSECONDS)
        self._vehicle = deployment.child_frame
        self._linked: str | None = None

    def needs_tf(self, sample: Sample) -> bool:
        settings = self._settings
        if settings.has_transform or settings.along == ALONG_FRAME or sample.placement:
            return False
        return sample.frame not in (None, self._frame) or self._is_along_body(sample)

    def place(self, sample: Sample) -> Sample:
        if not self.needs_tf(sample):
            return sample
        frame = sample.frame or self._vehicle
        if self._is_along_body(sample) and not self._is_on_vehicle(frame):
            frame = self._vehicle
        stamp = sample.stamp or sample.received or 0
        # A path through the vehicle would locate it by some estimate of itself. But a bare twist
        # may be along the vehicle's own axes, and only TF says where those point.
        is_bare_twist = self._settings.measures == VELOCITY and sample.quaternion is None
        avoided = [] if is_bare_twist else [self._vehicle]
        placement = self._tree.look_up(self._frame, frame, stamp, self._patience, avoided)
        if placement:
            self._linked = frame
        elif self._linked == frame:
            placement = UNKNOWN
        elif is_bare_twist and self._is_on_vehicle(frame):  # and nothing gives its attitude
            return replace(sample, frame=self._vehicle)
        return replace(sample, placement=placement)

    def _is_along_body(self, sample: Sample) -> bool:
        return self._settings.along == ALONG_BODY and sample.quaternion is None

    def _is_on_vehicle(self, frame: str) -> bool:
        return self._tree.carrier(frame)[0] == self._tree.carrier(self._vehicle)[0]


def carried(sample: Sample, offset: Transform) -> Sample:
    """Go from a frame's pose to that of a body which is fixed to it."""
    rotation = rotations.normalised(sample.quaternion)
    pose = Transform(tuple(sample.values), rotation).then(offset) if rotation else UNKNOWN
    return replace(sample, values=pose.translation, quaternion=pose.rotation)
