"""Write a run's files. Nothing that exists is overwritten, and only their owner can read them."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import Matrix
from privkf_ros.replay import scoring
from privkf_ros.replay.results.report_html import render_report
from privkf_ros.replay.scoring import Scorer
from privkf_ros.stamps import NANOSECONDS

FILES = ("estimate.tum", "estimate.csv", "truth.tum", "summary.json", "plot.png", "report.html")
_CSV_HEADER = "t,x,y,z,vx,vy,vz,std_x,std_y,std_z,std_vx,std_vy,std_vz,qx,qy,qz,qw\n"


def check_folder(folder: Path) -> None:
    """Refuse, before a run and not after it, a folder that its results cannot go into."""
    try:
        if taken := [name for name in FILES if (folder / name).exists()]:
            raise PrivkfError(f"{folder}: holds {taken[0]} already; give --out a new folder")
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise PrivkfError(f"{folder}: cannot take the results: {error.strerror}") from None


def write_results(folder: Path, scorer: Scorer, shift: int, summary: dict[str, Any]) -> None:
    """Write FILES. `shift` is taken off the stamps, to give the recording's own time."""
    from privkf_ros.replay.results.plots import draw_run  # matplotlib takes half a second to import

    rows = scorer.rows
    stamps = np.array(scorer.stamps) - shift
    poses = np.hstack([rows[:, scoring.POSITION], rows[:, scoring.QUATERNION]])
    known = np.isfinite(rows[:, scoring.TRUE_POSITION]).all(axis=1)
    true_poses = np.hstack([rows[:, scoring.TRUE_POSITION], rows[:, scoring.QUATERNION]])[known]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder / "estimate.tum", _lines(stamps, poses, " "))
        table = _lines(stamps, rows[:, : scoring.QUATERNION.stop], ",")
        _write(folder / "estimate.csv", [_CSV_HEADER], table)
        _write(folder / "truth.tum", _lines(stamps[known], true_poses, " "))
        _write(folder / "summary.json", [json.dumps(summary, indent=2, allow_nan=False), "\n"])
        plot = draw_run(scorer)
        with open(folder / "plot.png", "xb", opener=_for_owner_only) as file:
            file.write(plot)
        _write(folder / "report.html", [render_report(summary, plot)])
    except OSError as error:
        raise PrivkfError(
            f"{error.filename or folder}: cannot be written: {error.strerror}"
        ) from None


def _write(path: Path, *parts: Iterable[str]) -> None:
    with open(path, "x", encoding="utf-8", errors="replace", opener=_for_owner_only) as file:
        for lines in parts:
            file.writelines(lines)


def _for_owner_only(path: str, flags: int) -> int:
    """The results hold the estimate."""
    return os.open(path, flags, 0o600)


def _lines(stamps: Iterable[Any], rows: Matrix, delimiter: str) -> Iterator[str]:
    for stamp, row in zip(stamps, rows, strict=True):
        seconds, rest = divmod(abs(int(stamp)), NANOSECONDS)
        sign = "-" if stamp < 0 else ""
        time = f"{sign}{seconds}.{rest:09d}"
        yield delimiter.join([time, *(f"{value:.7f}" for value in row.tolist())]) + "\n"
