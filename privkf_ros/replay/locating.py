"""Look a recorded track's frames up, as a sensor's node does live."""

from privkf_ros.deployment.settings import ALONG_BODY, Deployment, SensorSettings
from privkf_ros.recordings.attitudes import attitude_samples, attitude_track
from privkf_ros.recordings.frames import RecordedFrames
from privkf_ros.recordings.survey import Surveys
from privkf_ros.recordings.tracks import Record, Recording, Track
from privkf_ros.sensing.frames.attitude import VehicleAttitude
from privkf_ros.sensing.frames.placing import Placer, carried
from privkf_ros.sensing.sample import Sample


class Locator:
    """For one reader of one track. A track that is in the deployment's frame costs nothing."""

    def __init__(
        self,
        recording: Recording,
        surveys: Surveys,
        frames: RecordedFrames,
        deployment: Deployment,
        track: Track,
        sensor: SensorSettings,
        default_body: str | None = None,
    ) -> None:
        settings, self._frames = sensor.input, frames
        self._offset = self._placer = None
        body = (settings.body or default_body or "").lstrip("/")
        if body and track.body not in (None, body):
            carrier, offset = frames.tree.carrier(body)
            self._offset = offset if carrier == track.body else None
        is_elsewhere = surveys[track].frames - {None, deployment.frame}
        may_need_tf = is_elsewhere or settings.along == ALONG_BODY
        if may_need_tf and recording.frame_topics and not settings.has_transform:
            self._placer = Placer(frames.tree, deployment, settings)
        self._attitude = None
        if settings.attitude_topic:
            self._attitude = VehicleAttitude(frames.tree, deployment, settings)
            of_attitude = attitude_track(recording, surveys, deployment, sensor)
            self._attitudes = attitude_samples(recording, of_attitude)
            self._next_attitude = next(self._attitudes, None)

    @property
    def uses_tf(self) -> bool:
        return self._placer is not None

    def locate(self, record: Record) -> Sample:
        sample = carried(record.sample, self._offset) if self._offset else record.sample
        if self._attitude:
            self._frames.advance(record.received)
            while self._next_attitude and (self._next_attitude.received or 0) <= record.received:
                self._attitude.add(self._next_attitude)
                self._next_attitude = next(self._attitudes, None)
            return self._attitude.attach(sample)
        if self._placer is None:
            return sample
        self._frames.advance(record.received)
        return self._placer.place(sample)
