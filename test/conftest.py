import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy is imported

import pytest
from hypothesis import settings

from privkf_ros.cli.ros_check import has_ros
from privkf_ros.cli.stage import own_domain

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def built_without_ros():
    """Only a build that says so may skip the ROS tests. Anywhere else they have to start."""
    from support.paths import ros_choice

    return not has_ros() and ros_choice() == "none"


def pytest_report_header():
    return "ROS: none, so the nodes are not tested" if built_without_ros() else None


def pytest_ignore_collect(collection_path):
    return True if collection_path.name == "live" and built_without_ros() else None


@pytest.fixture(autouse=True)
def _loopback_domain(request):
    if request.node.get_closest_marker("ros"):
        with own_domain():
            yield
    else:
        yield
