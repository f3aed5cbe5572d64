"""The TF tree. tf2 itself is not on PyPI, and an offline replay runs without ROS."""

import bisect
import functools
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from privkf_ros import rotations
from privkf_ros.sensing.frames.transform import UNKNOWN, Transform
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

MAX_FRAMES = 2000
_KEPT = 512  # transforms of each moving frame
_TOLERATED_GAPS = 3  # the newest transform serves for at least this many of its usual gaps
_MAX_DEPTH = 64


@dataclass
class _Edge:
    parent: str
    fixed: Transform | None = None
    moving: deque[tuple[int, Transform]] = field(default_factory=lambda: deque(maxlen=_KEPT))

    def at(self, stamp: int, patience: int) -> Transform:
        """Interpolate. The newest one serves for `patience` more, or for a few of its own gaps."""
        moving = self.moving
        if self.fixed or not moving:
            return self.fixed or UNKNOWN
        after = bisect.bisect_left(moving, stamp, key=lambda entry: entry[0])
        if 0 < after < len(moving):
            (start, first), (end, second) = moving[after - 1], moving[after]
            return first.towards(second, (stamp - start) / (end - start))
        nearest, transform = moving[min(after, len(moving) - 1)]
        usual_gap = (moving[-1][0] - moving[0][0]) // max(len(moving) - 1, 1)
        max_age = max(patience, _TOLERATED_GAPS * usual_gap)
        return transform if abs(stamp - nearest) <= max_age else UNKNOWN


class TransformTree:
    """Each frame has one parent: the one that it was last given."""

    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}
        self._ignored: Collection[tuple[str, str]] = ()

    def add(self, child: str | None, sample: Sample, *, is_static: bool) -> None:
        """Take a transform, as `read_samples` gives it. A bad one is left out."""
        rotation = rotations.normalised(sample.quaternion)
        transform = Transform(tuple(sample.values), rotation or rotations.IDENTITY)
        if not (rotation and transform.is_known):
            return
        edge = self.link(sample.frame, child)
        if edge is None:
            return
        stamp = sample.stamp or sample.received or 0
        moving = edge.moving
        edge.fixed = transform if is_static else None
        if moving and stamp < moving[-1][0] - NANOSECONDS:  # time has started again
            moving.clear()
        if not moving or stamp > moving[-1][0]:
            moving.append((stamp, transform))

    def link(self, parent: str | None, child: str | None) -> _Edge | None:
        """Note that two frames are linked, although no transform may have come yet."""
        if not parent or not child or parent == child or self.is_ignored(parent, child):
            return None
        edge = self._edges.get(child)
        is_new = edge is None and len(self._edges) < MAX_FRAMES
        has_new_parent = edge is not None and edge.parent != parent
        if is_new or has_new_parent:
            edge = self._edges[child] = _Edge(parent)
        return edge

    def ignore(self, edges: Collection[tuple[str, str]]) -> None:
        """Leave these pairs of parent and child out, from now on and in what has come."""
        self._ignored = edges
        self._edges = {c: e for c, e in self._edges.items() if not self.is_ignored(e.parent, c)}

    def is_ignored(self, parent: str | None, child: str | None) -> bool:
        return (parent, child) in self._ignored

    def look_up(
        self, target: str, source: str, stamp: int, patience: int, avoiding: Collection[str | None]
    ) -> Transform | None:
        """Give the pose of `source` in `target`, or None if no path links them."""
        ours, theirs = self._ancestry(target), self._ancestry(source)
        common = next((frame for frame in theirs if frame in ours), None)
        if common is None:
            return None
        ours, theirs = ours[: ours.index(common)], theirs[: theirs.index(common)]
        if any(frame in avoiding for frame in (*ours, *theirs, common)):
            return None
        steps = [self._edges[frame].at(stamp, patience).inverse() for frame in ours]
        steps += [self._edges[frame].at(stamp, patience) for frame in reversed(theirs)]
        return functools.reduce(Transform.then, steps) if steps else Transform()

    def carrier(self, body: str) -> tuple[str, Transform]:
        """Give the highest frame that `body` is fixed to, and the pose of `body` in it."""
        frame, offset = body, Transform()
        for _ in range(_MAX_DEPTH):
            if (edge := self._edges.get(frame)) is None or edge.fixed is None:
                break
            frame, offset = edge.parent, edge.fixed.then(offset)
        return frame, offset

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (edge := self._edges.get(frames[-1])) and len(frames) < _MAX_DEPTH:
            frames.append(edge.parent)
        return frames
