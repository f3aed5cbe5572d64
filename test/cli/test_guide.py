"""Follow docs/guide.md as a new user would."""

import re
import shlex
import shutil
import sys

import numpy as np
import pytest

from support.lab import PRIVKF
from support.paths import ROOT

pytestmark = pytest.mark.ros

GUIDE = (ROOT / "docs/guide.md").read_text()
RUNS_UNTIL_STOPPED = ("up", "play")
NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def commands():
    """Give each command, and the lines that the guide shows below it."""
    for each in re.split(r"^\$ ", "".join(blocks("console")), flags=re.MULTILINE)[1:]:
        command, *shown = each.splitlines()
        yield shlex.split(command), shown


def wording(text):
    """Leave out what differs from run to run: numbers, and where lines are wrapped."""
    return " ".join(re.sub(NUMBER, "#", text).split())


def start(lab, *command):
    process = lab.run(*command, environment={"PYTHONUNBUFFERED": "1"})
    return process, lab.folder / f"{len(lab.processes) - 1}.log"


def follow(lab, command, shown):
    program = PRIVKF if command[0] == "privkf" else command[:1]
    process, output = start(lab, *program, *command[1:])
    if command[1] not in RUNS_UNTIL_STOPPED:
        lab.until(lambda: process.poll() is not None)
        assert process.returncode == 0, output.read_text()
    lab.until(lambda: all(wording(line) in wording(output.read_text()) for line in shown))


def test_the_guide_leads_to_a_live_estimate(lab):
    (lab.folder / "docs").mkdir()
    shutil.copy(ROOT / "docs/flight.csv", lab.folder / "docs")
    for command, shown in commands():
        follow(lab, command, shown)
    assert (lab.folder / "results/report.html").exists()

    (program,) = blocks("python")
    (shown,) = blocks("text")
    watcher, output = start(lab, sys.executable, "-c", program)
    line = lab.until(lambda: re.search(r"^x .*\n", output.read_text(), re.MULTILINE))[0]
    watcher.kill()
    assert wording(line) == wording(shown)
    position = np.array(re.findall(NUMBER, line)[:3], float)
    flight = np.genfromtxt(ROOT / "docs/flight.csv", delimiter=",", names=True)
    path = np.column_stack([flight["x"], flight["y"], flight["z"]])
    assert np.linalg.norm(path - position, axis=1).min() < 0.01
