"""Each format's library is imported only when a file needs it, and may be missing."""

import contextlib
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from privkf_ros.errors import PrivkfError
from privkf_ros.text import printable


@contextlib.contextmanager
def importing(requirement: str, path: Path) -> Iterator[None]:
    """Turn a failed import into one line, with the command that installs `requirement`."""
    try:
        yield
    except ImportError as error:
        raise PrivkfError(
            f"{path}: reading it needs the Python package {requirement} "
            f"({printable(str(error), 160)}); run `{_install_command(requirement)}`"
        ) from None


def _install_command(requirement: str) -> str:
    # Unless numpy is named, pip may replace the system's, which breaks ROS and scipy.
    packages = [requirement, f"numpy=={np.__version__}"]
    # Ubuntu 22.04's pip fails to build the source releases that it meets in search of a fit.
    return shlex.join([sys.executable, "-m", "pip", "install", "--prefer-binary", *packages])
