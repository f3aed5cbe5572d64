"""Read the markers of a C3D file, through `c3d`."""

import contextlib
import math
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.libraries import importing
from privkf_ros.recordings.tables.columns import LENGTH_UNITS
from privkf_ros.recordings.tracks import (
    MAX_FRAME_RATE,
    MIN_FRAME_RATE,
    TABLE_TOPIC,
    Record,
    Recording,
    Track,
    require_size,
)
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import normalised, printable

MAX_C3D_BYTES = 4 * 2**30
_MAX_PARAMETER_BLOCK = 8
_KEY = 0x50


def is_c3d(start: bytes) -> bool:
    """Tell such a file by its first bytes: a small block number, and a key."""
    return len(start) > 1 and 0 < start[0] <= _MAX_PARAMETER_BLOCK and start[1] == _KEY


class C3dFile(Recording):
    """Each marker is a body. Frame 1 is time 0."""

    is_of_one_system = True

    def __init__(self, path: Path) -> None:
        with importing("c3d>=0.6", path):
            import c3d

        self.name = str(path)
        self._path = path
        require_size(path, MAX_C3D_BYTES)
        with path.open("rb") as file, self._quietly():
            reader = c3d.Reader(file)
            count = int(reader.point_used)
            self._rate = float(reader.point_rate)
            self._last_frame = int(reader.last_frame)
            labels = list(reader.point_labels) if reader.get("POINT:LABELS") else []
            unit = reader.get("POINT:UNITS")
            self._scale = LENGTH_UNITS.get(unit.string_value.strip("\0 ").lower()) if unit else None
        if not count or not MIN_FRAME_RATE < self._rate < MAX_FRAME_RATE:
            raise PrivkfError(f"{path}: holds no markers, or no frame rate")
        self._tracks: list[Track] = []
        for number, label in enumerate([*labels, *[""] * count][:count], 1):
            track = Track(TABLE_TOPIC, normalised(str(label).strip("\0 ")))
            is_taken = not track.body or track in self._tracks[: len(labels)]
            self._tracks.append(Track(TABLE_TOPIC, f"marker {number}") if is_taken else track)

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        wanted = [(i, t) for i, t in enumerate(self._tracks) if tracks is None or t in tracks]
        frame = 0
        for frame, points, _ in self._frames():
            time = round((int(frame) - 1) * NANOSECONDS / self._rate)
            for index, track in wanted:
                *position, residual = points[index, :4].tolist()
                values = tuple(position) if residual >= 0 else (math.nan,) * 3
                yield Record(track, time, Sample(time, time, values, scale=self._scale))
        if frame < self._last_frame:
            self.note(f"the file is cut short: it ends at frame {frame} of {self._last_frame}")

    def _frames(self) -> Iterator[Any]:
        import c3d

        with self._path.open("rb") as file:
            with self._quietly():
                frames = c3d.Reader(file).read_frames(copy=False)
            while True:
                with self._quietly():
                    frame = next(frames, None)
                if frame is None:
                    return
                yield frame

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except Exception as error:  # a damaged file fails in many ways
            raise PrivkfError(
                f"{self.name}: is no C3D file, or is damaged ({printable(str(error), 160)})"
            ) from None
