import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy is imported

import pytest
from hypothesis import settings

from privkf_ros.runner.free_domain import own_domain
from privkf_ros.runner.ros_check import has_ros

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def built_without_ros():
    """Only a build that says so may skip the ROS tests. Anywhere else they have to start."""
    from support.paths import ros_choice

    return not has_ros() and ros_choice() == "none"


def pytest_report_header():
    return "ROS: none, so the nodes are not tested" if built_without_ros() else None


def pytest_ignore_collect(collection_path):
    """A module that is marked `ros` as a whole imports ROS."""
    if (
        collection_path.name.startswith("test_")
        and collection_path.is_file()
        and built_without_ros()
    ):
        return "pytestmark = pytest.mark.ros" in collection_path.read_text() or None
    return None


@pytest.hookimpl(tryfirst=True)  # before `-m` picks
def pytest_collection_modifyitems(items):
    for item in items:
        for mark in item.iter_markers("soak_if"):
            if any(part in item.callspec.id for part in mark.args):
                item.add_marker("soak")
    # The real recordings take longest. At the end, they would leave the other worker idle.
    items.sort(key=lambda item: not item.path.name.startswith("test_recorded"))


@pytest.fixture(autouse=True)
def _loopback_domain(request):
    if request.node.get_closest_marker("ros"):
        with own_domain():
            yield
    else:
        yield


@pytest.fixture
def lab(tmp_path, _loopback_domain):
    from support.lab import Lab

    lab = Lab(tmp_path)
    yield lab
    lab.close()
