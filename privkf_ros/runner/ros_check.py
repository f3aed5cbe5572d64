"""Say so, in one line, where ROS is absent."""

import importlib.util

from privkf_ros.errors import PrivkfError


def has_ros() -> bool:
    """Tell whether rclpy and this package's messages are installed."""
    return all(importlib.util.find_spec(name) for name in ("rclpy", "privkf_ros.msg"))


def require_ros(instead: str = "") -> None:
    """Call this before importing anything of `nodes`."""
    if not has_ros():
        raise PrivkfError(
            f"privkf_ros is installed without ROS 2, which this needs{instead} (docs/install.md)"
        )
