"""Give each sample the pose of its frame in the deployment's."""

from collections.abc import Mapping
from dataclasses import replace

from privkf_ros import rotations
from privkf_ros.deployment.settings import VELOCITY, Deployment, InputSettings
from privkf_ros.sensing.frames.transform import UNKNOWN, Transform
from privkf_ros.sensing.frames.tree import TransformTree
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable

_MAX_NAMED = 8  # frames in one warning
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
        return sample.frame not in (None, self._frame) and not self._settings.has_transform

    def place(self, sample: Sample) -> Sample:
        if sample.frame is None or not self.needs_tf(sample):
            return sample
        stamp = sample.stamp or sample.received or 0
        # A path through the vehicle would locate it by some estimate of itself. But a bare twist
        # may be along the vehicle's own axes, and only TF says where those point.
        is_bare_twist = self._settings.measures == VELOCITY and sample.quaternion is None
        avoided = [] if is_bare_twist else [self._vehicle]
        placement = self._tree.look_up(self._frame, sample.frame, stamp, self._patience, avoided)
        if placement:
            self._linked = sample.frame
        elif self._linked == sample.frame or (is_bare_twist and self._is_on_vehicle(sample.frame)):
            placement = UNKNOWN
        return replace(sample, placement=placement)

    def _is_on_vehicle(self, frame: str) -> bool:
        return self._tree.carrier(frame)[0] == self._tree.carrier(self._vehicle)[0]


def carried(sample: Sample, offset: Transform) -> Sample:
    """Go from a frame's pose to that of a body which is fixed to it."""
    rotation = rotations.normalised(sample.quaternion)
    pose = Transform(tuple(sample.values), rotation).then(offset) if rotation else UNKNOWN
    return replace(sample, values=pose.translation, quaternion=pose.rotation)


def differing_frames(frames: Mapping[str, str]) -> list[str]:
    """Warn if sensors' samples are in different frames. An empty name stands for any."""
    one_of_each = {frame: sensor for sensor, frame in reversed(list(frames.items())) if frame}
    if len(one_of_each) < 2:
        return []
    named = [
        f"{printable(sensor, 64)} is in '{printable(frame)}'"
        for frame, sensor in one_of_each.items()
    ]
    return [
        f"{', '.join(sorted(named)[:_MAX_NAMED])}, and TF does not link these frames, so they "
        "count as one; publish the transform, or set `transform`"
    ]
