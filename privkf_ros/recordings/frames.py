"""A recording's TF tree, as a sensor would have known it while the flight went on."""

import functools
from collections.abc import Iterator

from privkf_ros.recordings.tracks import Recording
from privkf_ros.sensing.frames.own_outputs import OwnOutputs
from privkf_ros.sensing.frames.tree import TransformTree
from privkf_ros.sensing.messages.poses import TF_TYPES
from privkf_ros.sensing.messages.readers import read_samples
from privkf_ros.sensing.sample import Sample


class RecordedFrames:
    """Fixed transforms hold from the start, wherever in the recording they lie."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._moving = self._transforms(
            [t for t in recording.frame_topics if not t.endswith("_static")]
        )
        self._next: tuple[str | None, Sample] | None = None

    @functools.cached_property
    def tree(self) -> TransformTree:
        """It takes a pass over the recording, so only those who need it ask."""
        recording = self._recording
        tree = TransformTree()
        own: set[tuple[str, str]] = set()
        for each in recording.messages(recording.frame_topics):
            if each.type_name not in TF_TYPES:
                # A transform that a query published is no measurement.
                outputs = OwnOutputs.from_json(each.message.data) or OwnOutputs()
                own |= set(outputs.transforms)
                tree.ignore(own)
                continue
            for child, sample in read_samples(each.type_name, each.message, each.received):
                if each.topic.endswith("_static"):
                    tree.add(child, sample, is_static=True)
                else:
                    tree.link(sample.frame, child)
        return tree

    def advance(self, received: int) -> None:
        """Take in the moving transforms up to this receive time."""
        while upcoming := self._next or next(self._moving, None):
            self._next = upcoming
            child, sample = upcoming
            if (sample.received or 0) > received:
                return
            self.tree.add(child, sample, is_static=False)
            self._next = None

    def _transforms(self, topics: list[str]) -> Iterator[tuple[str | None, Sample]]:
        for each in self._recording.messages(topics):
            if each.type_name in TF_TYPES:
                yield from read_samples(each.type_name, each.message, each.received)
