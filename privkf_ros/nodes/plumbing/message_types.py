"""Find message classes by name, and fill in the standard ones."""

import importlib
from collections.abc import Sequence
from typing import Any

from privkf_ros.stamps import NANOSECONDS


def installed_type(type_name: str) -> Any | None:
    """Give the class of `package/msg/Name`, if that package is installed."""
    package, _, name = type_name.rpartition("/")
    try:
        return getattr(importlib.import_module(package.replace("/", ".")), name)
    except (ImportError, AttributeError):
        return None


def set_time(time: Any, stamp: int) -> None:
    """Fill a builtin_interfaces/Time."""
    time.sec, time.nanosec = divmod(stamp, NANOSECONDS)


def set_vector(vector: Any, values: Sequence[float]) -> None:
    """Fill a Point or a Vector3."""
    vector.x, vector.y, vector.z = map(float, values)


def set_quaternion(quaternion: Any, values: Sequence[float]) -> None:
    """Fill a Quaternion."""
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, values)
