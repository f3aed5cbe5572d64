"""Make the messages that pip compiled loadable beside a sourced ROS."""

import contextlib
import ctypes
import os
import site
import sys
import sysconfig
from pathlib import Path

_DEPENDENCY_DEPTH = 3  # the libraries need each other, up to this deep


def preload_message_libraries() -> None:
    """ROS opens them by name. colcon and the ROS wheels set the library path; plain pip cannot."""
    folder = Path(_install_prefix(), "lib")
    if str(folder) in os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep):
        return
    libraries = [
        path
        for name in ("privkf_ros", "tf2_msgs")
        for path in folder.glob(f"lib{name}__rosidl_*.so")
    ]
    for _ in range(_DEPENDENCY_DEPTH):
        for path in libraries:
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(path))


def _install_prefix() -> str:
    """Outside a virtual environment, pip installs into ~/.local, or on Ubuntu into /usr/local."""
    if Path(__file__).is_relative_to(site.getusersitepackages()):
        return site.getuserbase()
    if Path(__file__).is_relative_to(sysconfig.get_path("platlib")):
        return sysconfig.get_path("data")
    return sys.prefix
