"""Run `privkf` in this process."""

import json
import signal

import numpy as np
import yaml

from privkf_ros.cli.main import main
from privkf_ros.runner import stopping


def privkf(*arguments):
    handlers = {number: signal.getsignal(number) for number in stopping._SIGNALS}
    try:
        return main([str(argument) for argument in arguments])
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def refusal(capsys, *arguments):
    """Give the one line with which a command refuses."""
    capsys.readouterr()
    assert privkf(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    return line


def write_yaml(path, document):
    path.write_text(yaml.safe_dump(json.loads(json.dumps(document)), sort_keys=False))
    return path


def replay(flight, out, *flags, offline=True):
    """Give the summary, and the rows of estimate.csv."""
    assert privkf("replay", flight, "--out", out, *flags, *["--offline"] * offline) == 0
    summary = json.loads((out / "summary.json").read_text())
    return summary, np.genfromtxt(out / "estimate.csv", delimiter=",", names=True)


def positions(rows):
    return np.column_stack([rows["x"], rows["y"], rows["z"]])
