"""The samples of a velocity sensor's `attitude_topic`, out of a recording."""

from collections.abc import Iterator

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.selection import select_track
from privkf_ros.recordings.survey import Surveys
from privkf_ros.recordings.tracks import Recording, Track
from privkf_ros.sensing.frames.attitude import body_of_attitude
from privkf_ros.sensing.messages.readers import ATTITUDE, IMU, read_samples
from privkf_ros.sensing.sample import Sample


def attitude_track(
    recording: Recording, surveys: Surveys, deployment: Deployment, sensor: SensorSettings
) -> Track:
    """Give a track of poses, or one that stands for an Imu's topic."""
    wanted = sensor.input.attitude_topic or ""
    for topic, type_name in recording.all_types.items():
        if type_name == IMU and topic.lstrip("/") == wanted.lstrip("/"):
            return Track(topic, None, ATTITUDE)
    try:
        return select_track(recording, surveys, wanted, body_of_attitude(deployment, sensor.input))
    except PrivkfError as error:
        raise PrivkfError(
            f"sensors.{sensor.name}.attitude_topic: expected an Imu or a pose, but {error}"
        ) from None


def attitude_samples(recording: Recording, track: Track) -> Iterator[Sample]:
    """Give them in the order of their receive times."""
    if track.measures != ATTITUDE:
        yield from (record.sample for record in recording.records([track]))
        return
    for each in recording.messages([track.topic]):
        for _, sample in read_samples(IMU, each.message, each.received, ATTITUDE):
            yield sample
