"""Look a recorded track's frames up, as a sensor's node does live."""

from privkf_ros.deployment.settings import InputSettings
from privkf_ros.recordings.tracks import Record, Track
from privkf_ros.replay.scenario import Scenario
from privkf_ros.sensing.frames.placing import Placer, carried
from privkf_ros.sensing.sample import Sample


class Locator:
    """For one reader of one track. A track that is in the deployment's frame costs nothing."""

    def __init__(self, scenario: Scenario, track: Track, settings: InputSettings) -> None:
        deployment = scenario.deployment
        self._frames = scenario.frames
        self._offset = self._placer = None
        body = (settings.body or scenario.body or "").lstrip("/")
        if body and track.body not in (None, body):
            carrier, offset = self._frames.tree.carrier(body)
            self._offset = offset if carrier == track.body else None
        is_elsewhere = scenario.surveys[track].frames - {None, deployment.frame}
        if is_elsewhere and scenario.recording.frame_topics and not settings.has_transform:
            self._placer = Placer(self._frames.tree, deployment, settings)

    @property
    def uses_tf(self) -> bool:
        return self._placer is not None

    def locate(self, record: Record) -> Sample:
        sample = carried(record.sample, self._offset) if self._offset else record.sample
        if self._placer is None:
            return sample
        self._frames.advance(record.received)
        return self._placer.place(sample)
