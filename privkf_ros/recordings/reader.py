"""One reader in front of every format."""

from pathlib import Path

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.table import Table
from privkf_ros.recordings.tracks import Recording

_BAG_SUFFIXES = (".bag", ".db3", ".mcap", ".zstd")
_BAG_STARTS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3")


def open_recording(path: Path) -> Recording:
    """Open a bag, a table, or a folder that holds one of them."""
    try:
        if path.name == "metadata.yaml":
            path = path.parent
        if path.is_dir() and not (path / "metadata.yaml").exists():
            return _open_folder(path)
        if not path.is_dir() and path.suffix.lower() not in _BAG_SUFFIXES:
            if path.exists() and not path.is_file():
                raise PrivkfError(f"{path}: is read twice, so it has to be a file, not a pipe")
            with path.open("rb") as file:
                if file.read(16).startswith(_BAG_STARTS):
                    raise PrivkfError(f"{path}: is a bag; end its name in .bag, .db3 or .mcap")
            return Table(path)
        path.stat()
    except OSError as error:
        raise PrivkfError(f"{path}: cannot be read: {error.strerror}") from None
    return _open_bag(path, [path])


def _open_folder(folder: Path) -> Recording:
    files = sorted(folder.iterdir())
    if bags := [file for file in files if file.suffix.lower() in _BAG_SUFFIXES]:
        return _open_bag(folder, bags)
    tables = [file for file in files if file.suffix.lower() in (".csv", ".tsv", ".tum", ".txt")]
    if len(tables) != 1:
        raise PrivkfError(
            f"{folder}: holds no bag and {len(tables)} tables; name the flight's file"
        )
    return Table(tables[0])


def _open_bag(path: Path, parts: list[Path]) -> Recording:
    from privkf_ros.recordings.bags.bag import Bag  # slow to import, and a table does not need it

    return Bag(str(path), parts)
