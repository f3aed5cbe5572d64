"""Look through a flight once: which tracks it has, and how fast, noisy and late each is."""

import math
import statistics
from collections.abc import Iterable

import numpy as np

from privkf_ros import rotations
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import Record, Track
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

MAX_TRACKS = 2000
# Below this, errors of calibration and timing outweigh the jitter that can be measured.
MIN_ESTIMATED_STD = 0.001
_KEPT_TRIPLES = 2000
_KEPT_FRAMES = 8

_Point = tuple[float, float, float, float]  # seconds, and metres where the unit is stated


class TrackSurvey:
    """Figures of one track, in bounded memory."""

    def __init__(self, first: Record) -> None:
        self.count = self.usable = 0
        self.first = self.last = first.received
        self.frames: set[str | None] = set()
        self.scale = first.sample.scale
        self.has_attitude = self.has_covariance = False
        self.size = 0.0  # the largest coordinate
        self._advances = self._retreats = 0
        self._offsets: list[int] = []
        self._recent: list[_Point] = []
        self._triples: list[list[_Point]] = []
        self._seen_triples, self._stride = 0, 1

    def add(self, record: Record) -> None:
        sample = record.sample
        self.count += 1
        if len(self.frames) < _KEPT_FRAMES:
            self.frames.add(sample.frame)
        self._advances += record.received > self.last
        self._retreats += record.received < self.last
        self.last = record.received
        if sample.stamp is not None and len(self._offsets) < 101:
            self._offsets.append(record.received - sample.stamp)
        if all(abs(entry) < 1e30 for entry in sample.position):
            self._add_usable(record.received if sample.stamp is None else sample.stamp, sample)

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
    def moves(self) -> bool:
        return bool(self._triples)

    @property
    def time_fault(self) -> str:
        if self._retreats > self._advances:
            return "its times run backwards; sort the rows by time"
        if self.count > 10 and self._advances < self.count / 100:
            return "its times hardly advance; a spreadsheet may have rounded them"
        return ""

    def std(self) -> list[float]:
        """Estimate each axis's noise, from how far samples lie off the line between neighbours."""
        if not self._triples:
            return [MIN_ESTIMATED_STD] * 3
        before, middle, after = np.swapaxes(self._triples, 0, 1)
        share = ((middle - before) / np.maximum(after - before, 1e-9)[:, :1])[:, :1]
        residuals = (middle - (1 - share) * before - share * after)[:, 1:]
        residuals /= np.sqrt(1 + share**2 + (1 - share) ** 2)
        # A high quantile, as a flight is noisier than the standstill before it.
        std = np.quantile(np.abs(residuals), 0.9, axis=0) / 1.645
        return [float(f"{max(entry, MIN_ESTIMATED_STD):.2g}") for entry in std]

    def top_speed(self) -> float:
        """Give a speed that the track rarely exceeds."""
        speeds = [math.dist(a[1:], c[1:]) / max(c[0] - a[0], 0.02) for a, _, c in self._triples]
        return float(np.quantile(speeds or [0], 0.9))

    def _add_usable(self, time: int, sample: Sample) -> None:
        self.usable += 1
        self.has_attitude = self.has_attitude or bool(rotations.normalised(sample.quaternion))
        if sample.covariance is not None and not self.has_covariance:
            self.has_covariance = bool((np.diag(sample.covariance)[:3] > 0).all())
        x, y, z = (entry * (sample.scale or 1) for entry in sample.position)
        point = ((time - self.first) / NANOSECONDS, x, y, z)
        self.size = max(self.size, abs(x), abs(y), abs(z))
        if self._recent and (point[1:] == self._recent[-1][1:] or point[0] == self._recent[-1][0]):
            return
        self._recent = [*self._recent[-2:], point]
        if len(self._recent) == 3 and self._recent[0][0] < self._recent[1][0] < point[0]:
            self._seen_triples += 1
            if self._seen_triples % self._stride == 0:
                self._triples.append(self._recent)
            if len(self._triples) == _KEPT_TRIPLES:  # thin them out evenly
                self._triples, self._stride = self._triples[::2], 2 * self._stride


def survey(name: str, records: Iterable[Record]) -> dict[Track, TrackSurvey]:
    """Survey every track that has a position."""
    tracks: dict[Track, TrackSurvey] = {}
    for record in records:
        if record.track not in tracks:
            if len(tracks) == MAX_TRACKS:
                raise PrivkfError(f"{name}: has more than the limit of {MAX_TRACKS} pose tracks")
            tracks[record.track] = TrackSurvey(record)
        tracks[record.track].add(record)
    tracks = {track: figures for track, figures in tracks.items() if figures.usable}
    if not tracks:
        raise PrivkfError(f"{name}: holds no positions; docs/inputs.md lists what is read")
    return tracks
