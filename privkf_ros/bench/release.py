"""Today's code beside the release's, in turns, as the machine's speed drifts."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import privkf_ros
from privkf_ros.bench.workload import (
    FAST_DRIVER_RATE,
    PER_AXIS_STD,
    RATE,
    Figures,
    anchors_document,
    document,
)
from privkf_ros.runner.processes import PRIVKF, SAFE_IMPORTS
from privkf_ros.runner.ros_check import has_ros

COMMIT = "129cd14"  # the last release
_TURNS, _LIVE_TURNS = 5, 15
_RUN_IN, _LIVE_TURN = 0.5, 1.0  # seconds
# These names are in both versions.
_MANY_SENSORS = """
import json, sys
from privkf_ros.bench import roles, workload
count, steps = map(int, sys.argv[1:])
print(json.dumps(roles._grown("", count, workload.document(count), steps)))
"""
_PER_AXIS = """
import json, sys
from privkf_ros.bench import roles, workload
print(json.dumps(roles._compare(2048, 0, workload.PER_AXIS_STD, int(sys.argv[1]))))
"""

# Each deployment, and its drivers' rate.
_LABS = {
    "equal noise": (document(), RATE),
    "noise per axis": (document(std=list(PER_AXIS_STD)), RATE),
    "eight anchors": (anchors_document(), RATE),
    "fast drivers": (document(), FAST_DRIVER_RATE),
}

Environment = dict[str, str]
_Turn = dict[str, dict[str, float]]  # by version, and by what is measured


def extract(folder: Path, commit: str) -> bool:
    """Write a release's sources, if this is a checkout that has them in its history."""
    command = [
        "git",
        "-C",
        str(Path(privkf_ros.__file__).resolve().parents[1]),
        "archive",
        commit,
        "privkf_ros",
    ]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in tar:
            if content := tar.extractfile(member):
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(content.read())
    return True


def compare(*, quick: bool) -> Iterator[Figures]:
    """Give the median of each measure's turns, and of the turns' ratios."""
    with tempfile.TemporaryDirectory(prefix="privkf-") as folder:
        if not extract(Path(folder), COMMIT):
            print(f"privkf: commit {COMMIT} is not here, so it is left out", file=sys.stderr)
            return
        paths = [folder]
        if inherited := os.environ.get("PYTHONPATH"):
            paths.append(inherited)
        versions = {"released": {"PYTHONPATH": os.pathsep.join(paths)}, "today": {}}
        if has_ros():
            for name in list(_LABS)[: 1 if quick else None]:
                yield from _ratios(_live_turns(name, versions, quick))
        for measure in (_critical_path, _many_sensors, _offline):
            yield from _ratios(
                [
                    {name: measure(environment, quick) for name, environment in versions.items()}
                    for _ in range(1 if quick else _TURNS)
                ]
            )


def _ratios(turns: Sequence[_Turn]) -> Iterator[Figures]:
    for what in turns[0]["today"]:
        released, today = (
            np.array([turn[version][what] for turn in turns]) for version in ("released", "today")
        )
        yield {
            "what": what,
            "released": float(np.median(released)),
            "today": float(np.median(today)),
            "ratio": float(np.median(today / released)),
        }


def _live_turns(name: str, versions: dict[str, Environment], quick: bool) -> list[_Turn]:
    """Both versions' nodes stay up, so that the turns can be short. Only one is fed at a time."""
    from privkf_ros.bench import live

    def take_turn(version: str) -> dict[str, float]:
        probe, nodes = running[version]
        probe.resume()
        probe.fly(_RUN_IN)
        figures = live.measure(name, probe, nodes, _LIVE_TURN)
        cpu, latency = sum(figures["cpu_ms"].values()), figures["latency_ms"]["median"]
        return {
            f"{name}, live at 50 Hz: CPU of all nodes, ms for each step": cpu,
            f"{name}, live at 50 Hz: median latency, ms": latency,
        }

    deployment, driver_rate = _LABS[name]
    documents = {"released": deployment, "today": deployment | {"verify": True}}
    with contextlib.ExitStack() as stack:
        running = {}
        for version, environment in versions.items():
            set_up = live.SetUp(documents[version], driver_rate=driver_rate)
            probe, nodes, _ = stack.enter_context(live.started(set_up, environment))
            probe.wait_for_first_estimate()
            probe.fly(0 if quick else 2 * live.EARLY)
            running[version] = probe, nodes
        return [
            {version: take_turn(version) for version in versions}
            for _ in range(1 if quick else _LIVE_TURNS)
        ]


def _critical_path(environment: Environment, quick: bool) -> dict[str, float]:
    turns = 1 if quick else 8
    figures = json.loads(_run([sys.executable, "-c", _PER_AXIS, str(turns)], environment))
    return {"noise per axis: critical path, ms": figures["product"]["critical_ms"]["median"]}


def _many_sensors(environment: Environment, quick: bool) -> dict[str, float]:
    count, steps = (16, 3) if quick else (1000, 10)
    printed = _run([sys.executable, "-c", _MANY_SENSORS, str(count), str(steps)], environment)
    return {
        f"{count:,} sensors: aggregator's step, ms": json.loads(printed)["aggregator_ms"]["median"]
    }


def _offline(environment: Environment, quick: bool) -> dict[str, float]:
    seconds = 0.5 if quick else 20
    with tempfile.TemporaryDirectory(prefix="privkf-") as folder:
        start = time.perf_counter()
        _run([*PRIVKF, "demo", "--offline", f"--seconds={seconds}", f"--out={folder}"], environment)
        elapsed = time.perf_counter() - start
        return {"offline demo with its report: s for each second of flight": elapsed / seconds}


def _run(command: list[str], environment: Environment) -> bytes:
    return subprocess.check_output(command, env=os.environ | SAFE_IMPORTS | environment)
