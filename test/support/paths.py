import os
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FLIGHTS = Path(os.environ.get("PRIVKF_FLIGHTS", ROOT.parent / "shared/flights"))


def flight(name):
    if not (FLIGHTS / name).exists():
        pytest.skip(f"the recorded flight {name} is absent; set PRIVKF_FLIGHTS to its folder")
    return FLIGHTS / name


def ros_choice():
    return runpy.run_path(str(ROOT / "build_support/ros_source.py"))["choose"]()


def case(name):
    return ROOT / "test/cases" / name
