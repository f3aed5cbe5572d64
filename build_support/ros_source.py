"""Decide which ROS to build against. Imported by setup.py, run by the Makefile."""

import os
import platform
import shutil
import sys
import sysconfig
from pathlib import Path

WHEEL_DISTRIBUTIONS = ("jazzy", "kilted")
CHOICES = (*WHEEL_DISTRIBUTIONS, "sourced", "none")
WITHOUT_ROS = (
    "privkf: building WITHOUT ROS (none is sourced, and the ROS wheels need x86-64 Linux with "
    "Python 3.10 to 3.13, or PRIVKF_ROS=none was set). `privkf keygen`, `privkf replay --offline` "
    "and `privkf demo --offline` work, and so does an aggregator with --listen or --connect; the "
    "nodes do not, and their tests are skipped."
)


def sourced_prefixes() -> list[Path]:
    """Return the prefixes of the sourced ROS installation, if it has rclpy."""
    entries = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    prefixes = [Path(entry) for entry in entries if entry]
    return prefixes if any((prefix / "share/rclpy").is_dir() for prefix in prefixes) else []


def wheels_exist() -> bool:
    """Tell whether PyPI has ROS wheels for this machine and Python."""
    on_linux_pc = sys.platform == "linux" and platform.machine() == "x86_64"
    return on_linux_pc and (3, 10) <= sys.version_info[:2] <= (3, 13)


def choose() -> str:
    """Return one of CHOICES, or exit with the reason why the build cannot work."""
    choice = os.environ.get("PRIVKF_ROS", "").lower()
    if not choice:
        choice = "sourced" if sourced_prefixes() else "jazzy" if wheels_exist() else "none"
    if choice not in CHOICES:
        sys.exit(f"privkf: PRIVKF_ROS is '{choice}'; expected one of {', '.join(CHOICES)}")
    if choice == "sourced" and not sourced_prefixes():
        sys.exit("privkf: PRIVKF_ROS=sourced, but no ROS is sourced; source its setup.bash")
    if choice in WHEEL_DISTRIBUTIONS and not wheels_exist():
        sys.exit("privkf: the ROS wheels need x86-64 Linux with Python 3.10 to 3.13")
    if choice != "none":
        require_compilers()
    return choice


def require_compilers() -> None:
    """Exit early, rather than after a long download and deep inside CMake."""
    tools = [(os.environ.get("CC") or "cc"), (os.environ.get("CXX") or "c++"), "make"]
    missing = [tool for tool in tools if not shutil.which(tool.split()[0])]
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing.append("Python.h")
    if missing:
        sys.exit(
            "privkf: building the ROS messages needs a C and C++ compiler, make and the Python "
            f"headers; not found: {', '.join(missing)}. On Debian or Ubuntu: "
            "sudo apt install build-essential python3-dev"
        )


def requirements(file_name: str) -> list[str]:
    """Read a requirements file of this folder."""
    found = []
    for line in Path(__file__).with_name(file_name).read_text().splitlines():
        if line.startswith("-r "):
            found += requirements(line.removeprefix("-r "))
        elif line and not line.startswith("#"):
            found.append(line)
    return found


if __name__ == "__main__":
    print(choose())
