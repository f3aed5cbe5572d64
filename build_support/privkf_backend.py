"""setuptools' build backend, kept apart from the system's packages.

pip before 22.3 leaves them in its isolated build, ahead of what it has installed for it. Ubuntu
22.04's setuptools 59 would then ignore pyproject.toml, and build a package called UNKNOWN.
"""

import site
import sys

PIP_BUILD_FOLDER = "pip-build-env-"


def _hide_system_packages() -> None:
    system_folders = site.getsitepackages()
    sys.path[:] = [entry for entry in sys.path if entry not in system_folders]
    # A .pth file has loaded this part of the system's setuptools already.
    distutils_hack = sys.modules.pop("_distutils_hack", None)
    if distutils_hack is not None:
        distutils_hack.remove_shim()


if any(PIP_BUILD_FOLDER in entry for entry in sys.path):
    _hide_system_packages()

from setuptools.build_meta import *  # noqa: E402, F403
