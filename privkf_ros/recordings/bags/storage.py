"""Open a bag's files with `rosbags`, which refuses some bags that are sound."""

import functools
from pathlib import Path
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import storage_mcap, storage_sqlite3

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import require_size
from privkf_ros.text import printable

MAX_BAG_BYTES = 256 * 2**30
# A temporary view hides the table of its name, and changes no file.
_KNOWN_DEFINITIONS = (
    "CREATE TEMP VIEW message_definitions AS SELECT * FROM main.message_definitions "
    "WHERE encoding IN ('ros2msg', 'ros2idl')"
)


def stored_files(path: Path) -> list[Path]:
    """Give the bag itself; or its files, if all of them have been renamed since its metadata."""
    try:
        information = yaml.safe_load((path / "metadata.yaml").read_text())
        listed = information["rosbag2_bagfile_information"]["relative_file_paths"]
        missing = [name for name in listed if not (path / Path(name).name).exists()]
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError):
        return [path]  # no folder; or rosbags will say what is wrong with it
    present = sorted(file for file in path.iterdir() if file.suffix in (".db3", ".mcap"))
    if missing and len(present) != len(listed):
        raise PrivkfError(
            f"{path}: its metadata.yaml names {printable(str(missing[0]))}, which is not there; "
            "copy it in, or name the file to read"
        )
    return present if missing else [path]


def open_reader(path: Path) -> Any:
    """Give a reader that is not open yet."""
    require_size(path, MAX_BAG_BYTES)
    if path.suffix == ".zstd" and path.is_file():
        raise PrivkfError(f"{path}: needs its folder with metadata.yaml; or unpack it with zstd -d")
    _pass_unknown_schemas()
    is_ros1 = path.suffix.lower() == ".bag" and path.is_file()
    return rosbag1.Reader(path) if is_ros1 else rosbag2.Reader(path)


@functools.cache
def _pass_unknown_schemas() -> None:
    """rosbag2 gives an action's topics the encoding `unknown`, for which rosbags has no setting."""
    strict = getattr(storage_mcap, "get_msgdef", None)

    def lenient(schema: Any) -> Any:
        try:
            return strict and strict(schema)
        except KeyError:
            return strict and strict(None)

    vars(storage_mcap)["get_msgdef"] = lenient
    if apsw := getattr(storage_sqlite3, "apsw", None):
        apsw.connection_hooks.append(lambda database: database.execute(_KNOWN_DEFINITIONS))
