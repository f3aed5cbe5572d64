"""The Python libraries that the package runs on. Imported by setup.py."""

import importlib.metadata
import site
import sys

# The floors are Ubuntu 22.04's versions, so that pip leaves a Humble system's own in place.
LIBRARIES = [
    "c3d>=0.6",
    "cryptography>=3.4.8",
    "eclipse-zenoh>=1.10,<2",
    "gmpy2>=2.1.2",
    "matplotlib>=3.5.1",
    "numpy>=1.21.5",
    "phe>=1.5",
    "pymap3d>=3",
    "pyyaml>=5.4.1",
    "rich>=11.2",
    "rosbags>=0.11.7",  # with apsw and zstd, which recordings/bags/storage.py uses too
    "scipy>=1.8",
    "transforms3d>=0.3.1; python_version < '3.11'",
    "transforms3d>=0.4.1; python_version >= '3.11'",  # 0.3 fails to import with numpy 1.24
]
# Later releases of pyulog ask for numpy 1.25. pip cannot be left to search for the one that does
# not: on its way lies a source release, which Ubuntu 22.04's pip fails to build.
PYULOG, PYULOG_FOR_OLD_NUMPY = "pyulog>=1.1", "pyulog==1.0.1"
PYULOG_NUMPY_MINOR = 25


def run_requirements() -> list[str]:
    """Give the libraries, with an installed numpy 1 held at its minor version.

    pip would else replace it whenever a library's newest release asks for more, and so break all
    that was compiled for it, ROS included. Held, it makes pip take an older release instead.
    """
    version = installed_numpy()
    if version is None or not version.startswith("1."):
        return [*LIBRARIES, PYULOG]
    minor = int(version.split(".")[1])
    pyulog = PYULOG if minor >= PYULOG_NUMPY_MINOR else PYULOG_FOR_OLD_NUMPY
    return [*LIBRARIES, pyulog, f"numpy==1.{minor}.*"]


def installed_numpy() -> str | None:
    """Give the version in the environment that pip installs into, which its build cannot import."""
    for distribution in importlib.metadata.distributions(name="numpy", path=_site_folders()):
        return distribution.version
    return None


def _site_folders() -> list[str]:
    """In the order in which Python searches them."""
    is_virtual = sys.prefix != sys.base_prefix
    folders = site.getsitepackages([sys.prefix]) if is_virtual else []
    sees_system_packages = sys.base_prefix in site.PREFIXES
    if sees_system_packages:
        folders += [site.getusersitepackages(), *site.getsitepackages([sys.base_prefix])]
    return folders
