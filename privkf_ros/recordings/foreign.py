"""Formats that are known but not read, each with the way to one that is."""

import re
import shlex
from pathlib import Path

from privkf_ros.errors import PrivkfError
from privkf_ros.text import printable

_SAVE = "import numpy, scipy.io, sys; {}; numpy.savetxt(sys.argv[2], rows)"
_MATLAB = _SAVE.format(
    "m = scipy.io.loadmat(sys.argv[1]); rows = numpy.c_[m['t'].ravel(), m['pos']]"
)
_NUMPY = _SAVE.format("rows = numpy.load(sys.argv[1])")
_PYMAVLINK = "pip install pymavlink, and run `mavlogdump.py --format csv --types {}`"
_GPSBABEL = "install gpsbabel, and run `gpsbabel -t -i {} -f {{file}} -o unicsv,utc=0 -F {{table}}`"
# By the end of the name, or by a pattern for the first bytes: what it is, and the cure.
_FORMATS = (
    (
        ".xlsx",
        None,
        "an Excel workbook",
        "save it as CSV; or pip install xlsx2csv, and run `xlsx2csv {file} {table}`",
    ),
    (".ods", None, "a spreadsheet", "save it as CSV"),
    (".qtm", None, "a Qualisys recording", "export it from QTM as TSV, with its header, or as C3D"),
    (".tak", None, "a Motive take", "export its tracking data from Motive as CSV"),
    (None, b"\xd0\xcf\x11\xe0", "an Office file", "save it as CSV"),
    (
        None,
        b"MATLAB",
        "a MATLAB file",
        "with your variables' names for t and pos, run "
        f'`python3 -c "{_MATLAB}" {{file}} {{table}}`',
    ),
    (
        None,
        b"\x93NUMPY",
        "a NumPy array",
        f'if its columns are t, x, y, z, run `python3 -c "{_NUMPY}" {{file}} {{table}}`',
    ),
    (None, b"\xa3\x95\x80", "an ArduPilot log", _PYMAVLINK.format("POS {file} > {table}")),
    (
        ".tlog",
        None,
        "a MAVLink telemetry log",
        _PYMAVLINK.format("GLOBAL_POSITION_INT {file} | cut -d, -f1,3-5 > {table}"),
    ),
    (".nmea", rb"(?s)(.*\n)?\$G[A-Z](GGA|RMC),", "an NMEA log", _GPSBABEL.format("nmea")),
    (".gpx", rb"(?s)[^<]{0,8}<.*<gpx\s", "a GPX track", _GPSBABEL.format("gpx")),
    (None, b"\x1f\x8b", "packed with gzip", "run `gzip -dc {file} > {table}`"),
    (
        None,
        b"PK\x03\x04",
        "a ZIP archive",
        "run `python3 -m zipfile -e {file} unpacked`, and name the file in there",
    ),
)


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raise for a file of one of these formats."""
    for suffix, first_bytes, what, cure in _FORMATS:
        if path.suffix.lower() == suffix or (first_bytes and re.match(first_bytes, start)):
            raise conversion_needed(path, what, cure)


def conversion_needed(path: Path, what: str, cure: str) -> PrivkfError:
    """Fill in the file's name, and that of a new table in the working directory."""
    names = {"file": str(path), "table": f"{path.stem}-table.csv"}
    quoted = {key: printable(shlex.quote(name), 1000) for key, name in names.items()}
    return PrivkfError(f"{path}: is {what}, which is not read; {cure.format(**quoted)}")
