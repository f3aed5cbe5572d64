"""Make the messages that pip compiled loadable beside a sourced ROS."""

import contextlib
import ctypes
import os
import sys
from pathlib import Path


def preload_message_libraries() -> None:
    """ROS opens them by name. colcon and the ROS wheels set the library path; plain pip cannot."""
    folder = Path(sys.prefix, "lib")
    if str(folder) in os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep):
        return
    libraries = [
        path
        for name in ("privkf_ros", "tf2_msgs")
        for path in folder.glob(f"lib{name}__rosidl_*.so")
    ]
    for _ in range(3):  # they need each other, up to this deep
        for path in libraries:
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(path))
