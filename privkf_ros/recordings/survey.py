"""Look through a flight once: which tracks it has, and how fast, noisy and late each is."""

import functools
import math
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from privkf_ros import rotations
from privkf_ros.deployment.settings import POSITION
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import Matrix
from privkf_ros.recordings.tracks import Record, Recording, Track
from privkf_ros.sensing.conversion.geodetic import east_north_up, has_fix
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable

MAX_TRACKS = 2000
# Below this, errors of calibration and timing outweigh the jitter that can be measured.
MIN_ESTIMATED_STD = 0.001
_KEPT_TRIPLES = 2000
_KEPT_FRAMES = 8
_MAX_UNUSED = 12
_KEPT_FOR_MEDIAN = 101  # gaps, and offsets
_MAX_COORDINATE = 1e30
_MAX_HEIGHT = 1e5  # metres; a fix beyond this has no height
_UNMEASURED_STD = 300  # drivers mark an axis that they do not measure with more
_TINY_SECONDS = 1e-9  # keeps a division finite

# A track travels if its extent, between these quantiles, is this many times its noise.
_EXTENT_QUANTILES = (0.02, 0.98)
_TRAVEL_TO_NOISE = 8
# Times look rounded if a track of more than a few samples has this many for each new time.
_FEW_SAMPLES = 10
_MAX_SAMPLES_PER_TIME = 100

# A high quantile, as a flight is noisier than the standstill before it.
_NOISE_QUANTILE = 0.9
_SIGMAS_AT_NOISE_QUANTILE = 1.645  # of a normal error's absolute value
_TOP_SPEED_QUANTILE = 0.9
_TOP_SPEED_MIN_SECONDS = 0.02  # the shortest time that a distance is divided by
_STEADY_SPEED_QUANTILE = 0.95
_STEADY_SPEED_LAGS = (1, 4, 16, 64, 256)  # points of the path
_NOISE_SIGMAS = 3  # so much of a distance may be noise

_Point = tuple[float, float, float, float]  # seconds, and metres where the unit is stated


class TrackSurvey:
    """Figures of one track, in bounded memory."""

    def __init__(self, first: Record, most_points: int = _KEPT_TRIPLES) -> None:
        self.count = self.usable = 0
        self.first = self.last = first.received
        self.frames: set[str | None] = set()
        self.scale = first.sample.scale
        self.is_second_choice = first.is_second_choice
        self.is_geodetic, self.is_z_down = first.sample.is_geodetic, first.sample.is_z_down
        self.first_fix: Sequence[float] | None = None
        self.has_height = not self.is_geodetic
        self.anchor = first.anchor
        self.has_attitude = False
        self.starts_at_origin = not any(first.sample.values)  # as an odometry does
        self.size = 0.0  # the largest coordinate
        self._advances = self._retreats = 0
        self._stated: list[Matrix] = []  # variances
        self._most_points = most_points
        self._offsets: list[int] = []
        self._gaps: list[int] = []
        self._recent: list[_Point] = []
        self._triples: list[list[_Point]] = []
        self._seen_triples = 0
        self._stride = 1

    def add(self, record: Record) -> None:
        sample = record.sample
        self.count += 1
        if len(self.frames) < _KEPT_FRAMES:
            self.frames.add(sample.frame)
        if record.received > self.last:
            self._advances += 1
            if len(self._gaps) < _KEPT_FOR_MEDIAN:
                self._gaps.append(record.received - self.last)
        elif record.received < self.last:
            self._retreats += 1
        self.last = record.received
        if sample.stamp is not None and len(self._offsets) < _KEPT_FOR_MEDIAN:
            self._offsets.append(record.received - sample.stamp)
        values = self._local(sample.values) if sample.is_geodetic else (*sample.values, 0, 0)[:3]
        if all(abs(entry) < _MAX_COORDINATE for entry in values):
            self.usable += 1
            if any(sample.values):  # else it is most likely a lost body
                self._add(record.received if sample.stamp is None else sample.stamp, sample, values)

    @property
    def seconds(self) -> float:
        return max(0, self.last - self.first) / NANOSECONDS

    @property
    def rate(self) -> float:
        return (self.count - 1) / self.seconds if self.seconds else 0.0

    @property
    def offset(self) -> int | None:
        """The receive time less the stamp. None for a track without stamps."""
        return statistics.median_low(self._offsets) if self._offsets else None

    @property
    def has_covariance(self) -> bool:
        return bool(self._stated)

    @property
    def stated_std(self) -> list[float]:
        """The usual standard deviation that it states for each axis; 0 where it states none."""
        stds = np.sqrt(np.median(self._stated or [np.zeros(3)], axis=0))
        stated: list[float] = np.where(stds < _UNMEASURED_STD, stds, 0).tolist()
        return stated

    @property
    def moves(self) -> bool:
        return bool(self._triples)

    @property
    def moves_horizontally(self) -> bool:
        """An altimeter's track does not."""
        return self.moves and bool(np.ptp(self.path[:, 1:3], axis=0).all())

    @functools.cached_property
    def travels(self) -> bool:
        """Whether it goes further than its noise explains."""
        if not self.moves:
            return False
        low, high = np.quantile(self.path[:, 1:], _EXTENT_QUANTILES, axis=0)
        return bool(np.linalg.norm(high - low) > _TRAVEL_TO_NOISE * math.hypot(*self.std()))

    @property
    def time_fault(self) -> str:
        if self._retreats > self._advances:
            return "its times run backwards; sort the rows by time"
        if self.count > _FEW_SAMPLES and self._advances < self.count / _MAX_SAMPLES_PER_TIME:
            return "its times hardly advance; a spreadsheet may have rounded them"
        return ""

    @property
    def path(self) -> Matrix:
        """Seconds and coordinates, at points that are spread evenly over the track."""
        return np.array([middle for _, middle, _ in self._triples]).reshape(-1, 4)

    @property
    def usual_gap(self) -> float:
        """The median seconds between two samples."""
        return statistics.median_low(self._gaps) / NANOSECONDS if self._gaps else 0.0

    def std(self, least: float = MIN_ESTIMATED_STD) -> list[float]:
        """Estimate each axis's noise, from how far samples lie off the line between neighbours."""
        if not self._triples:
            return [least] * 3
        before, middle, after = np.swapaxes(self._triples, 0, 1)
        share = ((middle - before) / np.maximum(after - before, _TINY_SECONDS)[:, :1])[:, :1]
        residuals = (middle - (1 - share) * before - share * after)[:, 1:]
        residuals /= np.sqrt(1 + share**2 + (1 - share) ** 2)
        std = np.quantile(np.abs(residuals), _NOISE_QUANTILE, axis=0) / _SIGMAS_AT_NOISE_QUANTILE
        return [float(f"{max(entry, least):.2g}") for entry in std]

    def top_speed(self) -> float:
        """Give a speed that the track rarely exceeds."""
        speeds = [
            math.dist(before[1:], after[1:]) / max(after[0] - before[0], _TOP_SPEED_MIN_SECONDS)
            for before, _, after in self._triples
        ]
        return float(np.quantile(speeds or [0], _TOP_SPEED_QUANTILE))

    @functools.cached_property
    def steady_speed(self) -> float:
        """A speed that it keeps up for a while, which noise, spikes and jumps do not."""
        path = self.path
        noise = _NOISE_SIGMAS * math.hypot(*self.std(least=0))
        speeds = [0.0]
        for lag in _STEADY_SPEED_LAGS:
            if len(path) <= 2 * lag:
                break
            first, middle, last = path[: -2 * lag], path[lag:-lag], path[2 * lag :]
            legs = [
                (np.linalg.norm(leg[:, 1:], axis=1) - noise)
                / np.maximum(np.abs(leg[:, 0]), _TINY_SECONDS)
                for leg in (middle - first, last - middle, last - first)
            ]
            speeds.append(float(np.quantile(np.min(legs, axis=0), _STEADY_SPEED_QUANTILE)))
        return max(speeds)

    def _local(self, values: Sequence[float]) -> Sequence[float]:
        if not has_fix(values):
            return (math.nan,) * 3
        has_height = abs(values[2]) < _MAX_HEIGHT
        fix = *values[:2], values[2] if has_height else 0.0
        self.first_fix = self.first_fix or fix
        self.has_height = self.has_height or has_height
        return east_north_up(fix, self.first_fix)

    def _add(self, time: int, sample: Sample, values: Sequence[float]) -> None:
        self.has_attitude = self.has_attitude or bool(rotations.normalised(sample.quaternion))
        if sample.covariance is not None and self.count % self._stride == 0:
            self._note_stated(np.diag(sample.covariance)[:3] * (sample.scale or 1) ** 2)
        x, y, z = (entry * (sample.scale or 1) for entry in values)
        point = ((time - self.first) / NANOSECONDS, x, y, z)
        self.size = max(self.size, abs(x), abs(y), abs(z))
        if self._recent and (point[1:] == self._recent[-1][1:] or point[0] == self._recent[-1][0]):
            return
        self._recent = [*self._recent[-2:], point]
        if len(self._recent) == 3 and self._recent[0][0] < self._recent[1][0] < point[0]:
            self._seen_triples += 1
            if self._seen_triples % self._stride == 0:
                self._triples.append(self._recent)
            if len(self._triples) == self._most_points:  # thin them out evenly
                self._triples = self._triples[::2]
                self._stride *= 2

    def _note_stated(self, variances: Matrix) -> None:
        if (variances > 0).all():
            self._stated.append(variances)
        if len(self._stated) == self._most_points:
            self._stated = self._stated[::2]


Surveys = Mapping[Track, TrackSurvey]


def recorder_ahead(surveys: Iterable[TrackSurvey]) -> int:
    """Give how far the recorder's clock is from that of the stamps. Under a second, it is delay."""
    offsets = [figures.offset for figures in surveys if figures.offset is not None]
    offset = min(offsets, key=abs, default=0)
    return offset if abs(offset) > NANOSECONDS else 0


def survey_records(
    name: str, records: Iterable[Record], most_points: int = _KEPT_TRIPLES
) -> dict[Track, TrackSurvey]:
    """Survey every track, even one without a usable sample."""
    tracks: dict[Track, TrackSurvey] = {}
    counts: Counter[str] = Counter()
    for record in records:
        if record.track not in tracks:
            counts[record.track.measures] += 1
            if max(counts.values()) > MAX_TRACKS:
                raise PrivkfError(f"{name}: has more than the limit of {MAX_TRACKS} pose tracks")
            tracks[record.track] = TrackSurvey(record, most_points)
        tracks[record.track].add(record)
    return tracks


def survey(recording: Recording) -> Surveys:
    """Survey every track that has a usable sample."""
    tracks = survey_records(recording.name, recording.records())
    usable = {track: figures for track, figures in tracks.items() if figures.usable}
    empty = [t for t in tracks if t not in usable and t.measures == POSITION]
    invalid = f"{printable('; '.join(map(str, empty)), 200)} has no valid position in any sample"
    if not usable:
        cause = invalid if empty else "docs/recordings.md lists what is read"
        raise PrivkfError(
            f"{recording.name}: holds no positions; {cause}{unused_topics(recording, tracks)}"
        )
    is_last_resort = all(f.is_second_choice for t, f in usable.items() if t.measures == POSITION)
    if is_last_resort and any(not tracks[track].is_second_choice for track in empty):
        recording.note(invalid)
    return usable


def unused_topics(recording: Recording, surveys: Surveys, besides: Iterable[str] = ()) -> str:
    """List a bag's topics that give no track, as the end of a sentence."""
    used = {track.topic for track in surveys} | {*recording.frame_topics, *besides}
    unused = [
        f"{printable(topic, 80)} ({printable(type_name, 80)})"
        for topic, type_name in sorted(recording.all_types.items())
        if topic not in used and not type_name.startswith(("rcl_interfaces/", "rosbag2_"))
    ]
    return f"; not read: {', '.join(shortened(unused, _MAX_UNUSED))}" if unused else ""


def shortened(entries: list[str], limit: int) -> list[str]:
    """Keep the first entries, and say how many more there are."""
    if len(entries) <= limit:
        return entries
    return [*entries[:limit], f"and {len(entries) - limit} more"]
