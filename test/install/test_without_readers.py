"""The commands, in processes that cannot import c3d, pyulog or rosbags."""

import os
import shlex
import subprocess
import sys

import numpy as np
import pytest

from support.paths import ROOT, ros_choice

NEEDS_ROS = pytest.mark.skipif(ros_choice() == "none", reason="built without ROS")
HIDE_READERS = "import sys; sys.modules.update(c3d=None, pyulog=None, rosbags=None)"


@pytest.fixture
def privkf(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(HIDE_READERS)
    folders = [str(tmp_path / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]

    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "privkf_ros", *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)},
            capture_output=True,
            text=True,
            timeout=120,
        )

    return run


@pytest.mark.parametrize(
    ("name", "library"), [("a.ulg", "pyulog"), ("a.c3d", "c3d"), ("a.mcap", "rosbags")]
)
def test_a_missing_reader_is_named_with_a_cure_that_keeps_numpy(tmp_path, privkf, name, library):
    (tmp_path / name).write_bytes(b"never read")
    result = privkf("replay", name, "--offline", "--out", "results")
    assert result.returncode == 2, result.stderr
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"privkf: {name}: reading it needs the Python package {library}")
    *install, requirement, numpy = shlex.split(line.split("`")[1])
    assert install == [sys.executable, "-m", "pip", "install", "--prefer-binary"]
    assert requirement.startswith(library)
    assert numpy == f"numpy=={np.__version__}"


@pytest.mark.parametrize(
    "arguments",
    [
        ("audit", ROOT / "config/minimal.yaml"),
        ("keygen", ROOT / "config/minimal.yaml", "--keys", "keys"),
        pytest.param(("demo", "--seconds", "1"), marks=[pytest.mark.ros, NEEDS_ROS]),
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_command_that_opens_no_such_file_needs_no_reader(privkf, arguments):
    result = privkf(*arguments)
    assert result.returncode == 0, result.stderr
