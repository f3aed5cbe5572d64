"""A flight whose motion never repeats, as tracks, tables and drafts."""

import re

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from support import bags
from support.command import privkf
from support.rig import SECOND, START


def lively(t):
    position = [2 * np.sin(0.9 * t), 1.5 * np.sin(0.5 * t + 1), 1.5 + np.sin(1.3 * t)]
    return np.array(position), Rotation.from_euler(
        "xyz", [0.5 * np.sin(2 * t), 0.5 * np.cos(1.7 * t), 0.8 * t]
    )


def wandering(times):
    """Give a row for each time."""
    x = 2 * np.sin(0.9 * times) + np.sin(0.05 * times**1.5)
    y = 1.5 * np.sin(0.5 * times + 1) + 0.7 * np.cos(0.02 * times**2)
    return np.column_stack([x, y, 1.5 + np.sin(0.37 * times)])


def write_table(file, header, *columns):
    file.parent.mkdir(exist_ok=True)
    np.savetxt(file, np.column_stack(columns), "%.6f", ",", header=header, comments="")
    return file


def poses(topic, frame, rate, noise, pose_at, seconds=30):
    random = np.random.default_rng(len(topic))
    for t in np.arange(seconds * rate) / rate:
        (position, attitude), stamp = pose_at(t), START + round(t * SECOND)
        yield (
            stamp,
            topic,
            bags.pose_in(frame, stamp, position + random.normal(0, noise, 3), attitude.as_quat()),
        )


def draft(source, folder, *more):
    """Give the deployment, and its text on one line."""
    assert privkf("init", source, *more, "--out", folder / "d.yaml") == 0
    text = (folder / "d.yaml").read_text(encoding="utf-8")
    return yaml.safe_load(text), re.sub(r"\s*\n[\s#]*", " ", text)


def draft_of(folder, *tracks):
    messages = sorted((each for track in tracks for each in track), key=lambda each: each[0])
    return draft(bags.write_messages(folder / "bag", messages), folder)
