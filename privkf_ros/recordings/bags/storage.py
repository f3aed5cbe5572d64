"""Bring a bag's files into a shape that `rosbags` reads whole. The user's files never change."""

import contextlib
import functools
import shutil
import sqlite3
import sys
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import apsw
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import storage_mcap
from rosbags.rosbag2.storage_mcap import get_msgdef

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import require_size
from privkf_ros.text import printable

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BAG_BYTES = 256 * 2**30
MAX_MESSAGE_BYTES = 64 * 2**20  # once it is unpacked
_ZSTD_START = b"\x28\xb5\x2f\xfd"
_SUFFIXES = {b"#ROSBAG": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
_STORED_SUFFIXES = (".db3", ".mcap", ".zstd")
# What SQLite keeps beside a database until it closes it.
_JOURNALS = ("-wal", "-journal")
_CHUNK_BYTES = 2**20
# A temporary view hides the table of its name, and changes no file.
_KNOWN_DEFINITIONS = (
    "CREATE TEMP VIEW message_definitions AS SELECT * FROM main.message_definitions "
    "WHERE encoding IN ('ros2msg', 'ros2idl')"
)


class Storage:
    """Each file gets a plain name in a temporary folder: a link, or a copy that is made once."""

    def __init__(self, parts: Sequence[Path]) -> None:
        self.notes: list[str] = []
        self._folder = Path(tempfile.mkdtemp(prefix="privkf-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        for part in parts:
            require_size(part, MAX_BAG_BYTES)
        files = [file for part in parts for file in _stored_files(part)]
        # A recorder that was stopped while it compressed leaves both.
        whole = [file for file in files if file.with_suffix("") not in files]
        self._files = [self._readable(file, number) for number, file in enumerate(whole)]

    def readers(self) -> list[Any]:
        """Give a reader for each file. They are not open yet."""
        _pass_unknown_schemas()
        return [(rosbag1 if f.suffix == ".bag" else rosbag2).Reader(f) for f in self._files]

    def _readable(self, file: Path, number: int) -> Path:
        """`rosbags` goes by a file's ending, and takes a `#` or a `?` in a path for a URL's."""
        ours = self._folder / str(number)
        journals = [end for end in _JOURNALS if _has_content(Path(f"{file}{end}"))]
        try:
            if _start(file).startswith(_ZSTD_START):
                _unpack(file, ours)
            elif journals:
                _recover(file, journals, ours)
                self.notes.append(
                    f"the recorder of {printable(file.name)} did not close it, so its last "
                    f"messages are read from {printable(file.name)}{journals[0]}; keep that file"
                )
            else:
                ours.symlink_to(file.absolute())
        except OSError as error:
            raise PrivkfError(
                f"{file}: cannot be read, or copied to {self._folder.parent}: {error.strerror}; "
                "TMPDIR names another folder"
            ) from None
        start = _start(ours)
        suffix = next((end for first, end in _SUFFIXES.items() if start.startswith(first)), None)
        if suffix is None:
            raise ValueError("it does not start as a bag does")
        return ours.rename(ours.with_suffix(suffix))


def unpacked(data: bytes) -> bytes:
    """Undo the compression of a single message. No plain one starts like that."""
    if bytes(data[: len(_ZSTD_START)]) != _ZSTD_START:
        return data
    unpacker = zstd.ZstdDecompressor()
    message = unpacker.decompress(data, MAX_MESSAGE_BYTES + 1)
    if len(message) > MAX_MESSAGE_BYTES:
        raise ValueError(f"a message unpacks to more than {MAX_MESSAGE_BYTES >> 20} MiB")
    if not unpacker.eof:
        raise ValueError("a compressed message is cut short")
    return message


def _stored_files(path: Path) -> list[Path]:
    """Give the files that a folder's metadata lists; or those in it, if all have been renamed."""
    if not path.is_dir():
        return [path]
    present = sorted(file for file in path.iterdir() if file.suffix in _STORED_SUFFIXES)
    try:
        information = yaml.safe_load((path / "metadata.yaml").read_bytes())
        names = information["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [path / Path(name).name for name in names]
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError):
        return present  # each file describes itself too
    missing = [file for file in listed if not file.exists()]
    if missing and len(present) != len(listed):
        raise PrivkfError(
            f"{path}: its metadata.yaml names {printable(missing[0].name)}, which is not there; "
            "copy it in, or name the file to read"
        )
    return present if missing else listed


def _start(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.read(max(map(len, _SUFFIXES)))


def _has_content(file: Path) -> bool:
    return file.is_file() and file.stat().st_size > 0


def _unpack(file: Path, target: Path) -> None:
    with zstd.open(file) as packed, target.open("wb") as plain:
        while chunk := packed.read(_CHUNK_BYTES):
            plain.write(chunk)
            if plain.tell() > MAX_BAG_BYTES:
                raise PrivkfError(f"{file}: unpacks to more than {MAX_BAG_BYTES >> 30} GiB")


def _recover(file: Path, journals: Sequence[str], target: Path) -> None:
    for end in ("", *journals):
        shutil.copyfile(f"{file}{end}", f"{target}{end}")
    with contextlib.closing(sqlite3.connect(target)) as database:
        database.execute("PRAGMA journal_mode = DELETE")  # which applies the journal first


@functools.cache
def _pass_unknown_schemas() -> None:
    """rosbag2 gives an action's topics the encoding `unknown`, for which rosbags has no setting."""

    def lenient(schema: Any) -> Any:
        try:
            return get_msgdef(schema)
        except KeyError:
            return get_msgdef(None)

    def hide_unknown(database: apsw.Connection) -> None:
        database.execute(_KNOWN_DEFINITIONS)

    vars(storage_mcap)["get_msgdef"] = lenient
    apsw.connection_hooks.append(hide_unknown)
