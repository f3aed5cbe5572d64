"""One reader in front of every format."""

from collections.abc import Sequence
from pathlib import Path

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.foreign import refuse_foreign
from privkf_ros.recordings.joined import JoinedFlight
from privkf_ros.recordings.libraries import importing
from privkf_ros.recordings.logs.c3d_file import C3dFile, is_c3d
from privkf_ros.recordings.logs.ulog import ULOG_START, UlogFile
from privkf_ros.recordings.logs.usd import UsdLog, is_usd
from privkf_ros.recordings.tables.table import Table
from privkf_ros.recordings.tracks import Hints, Recording
from privkf_ros.text import printable

MAX_FILES = 200
_START_BYTES = 4096  # they tell the format
_BAG_SUFFIXES = (".bag", ".db3", ".mcap", ".zstd")
_BAG_STARTS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3")
_TABLE_SUFFIXES = (".csv", ".tsv", ".tum", ".txt")
_LOG_SUFFIXES = (".ulg", ".c3d", ".trc", ".pos", "")


def open_flight(paths: Sequence[Path], hints: Hints) -> Recording:
    """Open one recording, or several as one flight."""
    if len(paths) > MAX_FILES:
        raise PrivkfError(f"{len(paths):,} files are given; a flight may have {MAX_FILES}")
    if hints.clock_offsets and len(paths) == 1:
        raise PrivkfError("--clock-offset is between files; name several, or leave it out")
    parts = [open_recording(path, hints) for path in paths]
    for _, column in hints.columns:
        if not any(column in part.named_columns for part in parts):
            raise PrivkfError(f"--columns: no plain table here has a column '{printable(column)}'")
    return JoinedFlight(paths, parts, hints) if len(parts) > 1 else parts[0]


def open_recording(path: Path, hints: Hints | None = None) -> Recording:
    """Open a bag, a table, a flight log, or a folder that holds one of them."""
    hints = hints or Hints()
    try:
        if path.name == "metadata.yaml":
            path = path.parent
        if path.is_dir() and not (path / "metadata.yaml").exists():
            return _open_folder(path, hints)
        if not path.is_dir() and path.suffix.lower() not in _BAG_SUFFIXES:
            return _open_file(path, hints)
        path.stat()
    except OSError as error:
        raise PrivkfError(f"{path}: cannot be read: {error.strerror}") from None
    return _open_bag(path, [path], hints)


def _open_file(path: Path, hints: Hints) -> Recording:
    if path.exists() and not path.is_file():
        raise PrivkfError(f"{path}: is read twice, so it has to be a file, not a pipe")
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if start.startswith(_BAG_STARTS):
        raise PrivkfError(f"{path}: is a bag; end its name in .bag, .db3 or .mcap")
    if start.startswith(ULOG_START) or path.suffix.lower() == ".ulg":
        return UlogFile(path)
    if is_usd(start):
        return UsdLog(path)
    if is_c3d(start) or path.suffix.lower() == ".c3d":
        return C3dFile(path)
    refuse_foreign(path, start)
    return Table(path, hints)


def _open_folder(folder: Path, hints: Hints) -> Recording:
    files = sorted(folder.iterdir())
    if bags := [file for file in files if file.suffix.lower() in _BAG_SUFFIXES]:
        return _open_bag(folder, bags, hints)
    tables = [file for file in files if file.suffix.lower() in _TABLE_SUFFIXES and file.is_file()]
    logs = [file for file in files if file.suffix.lower() in _LOG_SUFFIXES and file.is_file()]
    flights = tables or [file for file in logs if not file.name.startswith(".")]
    if len(flights) != 1:
        raise PrivkfError(
            f"{folder}: holds no bag and {len(flights)} tables or logs; name the flight's files"
        )
    return _open_file(flights[0], hints)


def _open_bag(path: Path, parts: list[Path], hints: Hints) -> Recording:
    with importing("rosbags>=0.11.7", path):
        from privkf_ros.recordings.bags.bag import Bag

    return Bag(str(path), parts, hints)
