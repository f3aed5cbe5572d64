"""The pip route: run the same CMake build as colcon does, and ship what it installs."""

import importlib.util
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, find_packages, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
ros_source = runpy.run_path(str(ROOT / "build_support/ros_source.py"))
requirements = ros_source["requirements"]
ROS = ros_source["choose"]()

# privkf_ros/__init__.py looks here, so that an editable install leaves the checkout clean.
EDITABLE_MESSAGES = Path("lib/privkf_ros/python")
RUN_REQUIRES = [
    "cryptography>=41",
    "gmpy2>=2.1",
    "matplotlib>=3.6",
    "numpy>=1.26",
    "phe>=1.5",
    "pyyaml>=6",
    "rich>=13",
    "rosbags>=0.11",
]
BUILD_REQUIRES = []
if ROS == "none":
    print(ros_source["WITHOUT_ROS"], file=sys.stderr)
elif ROS == "sourced":
    BUILD_REQUIRES = requirements("generators.txt")
else:
    BUILD_REQUIRES = requirements(f"{ROS}-build.txt")
    RUN_REQUIRES += requirements(f"{ROS}-run.txt")


def cmake_environment() -> dict[str, str]:
    """Point CMake and the generators at the chosen ROS."""
    environment = dict(os.environ)
    if ROS == "sourced":
        prefixes = ros_source["sourced_prefixes"]()
        # pip's build isolation has replaced the PYTHONPATH that setup.bash made.
        folders = [
            str(folder)
            for prefix in prefixes
            for pattern in ("lib/python3*/*-packages", "local/lib/python3*/*-packages")
            for folder in prefix.glob(pattern)
        ]
        isolated = [entry for entry in sys.path if entry.endswith("-packages")]
        inherited = [entry for entry in [environment.get("PYTHONPATH")] if entry]
        environment["PYTHONPATH"] = os.pathsep.join([*inherited, *isolated, *folders])
    else:
        ament_package = importlib.util.find_spec("ament_package")
        if ament_package is None or ament_package.origin is None:
            sys.exit(f"privkf: first run: pip install -r build_support/{ROS}-build.txt")
        prefixes = [Path(ament_package.origin).parents[4]]
    search_path = os.pathsep.join(map(str, prefixes))
    return environment | {"AMENT_PREFIX_PATH": search_path, "CMAKE_PREFIX_PATH": search_path}


class BuildMessages(build_ext):
    """Generate and compile the ROS messages."""

    def run(self) -> None:
        """Stage the CMake install, then sort its files into package files and data files."""
        if ROS == "none":
            return
        stage = Path(self.build_temp, "stage")
        shutil.rmtree(stage, ignore_errors=True)
        self._install_with_cmake(stage.resolve())
        data_files = self.distribution.data_files
        for path in sorted(path for path in stage.rglob("*") if path.is_file()):
            top, *rest = path.relative_to(stage).parts
            if top in ("lib", "share"):
                data_files.append((str(Path(top, *rest).parent), [str(path)]))
            elif top == "python" and rest[0] == "privkf_ros" and rest[1] != "__init__.py":
                if self.editable_mode:
                    data_files.append((str(Path(EDITABLE_MESSAGES, *rest[1:]).parent), [str(path)]))
                else:
                    target = Path(self.build_lib, *rest)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(path, target)

    def _install_with_cmake(self, prefix: Path) -> None:
        # A fresh folder each time: CMake's cache would name pip's last, deleted, environment.
        with tempfile.TemporaryDirectory() as build:
            options = {
                "CMAKE_INSTALL_PREFIX": prefix,
                "CMAKE_BUILD_TYPE": "Release",
                "BUILD_TESTING": "OFF",
                "Python3_EXECUTABLE": sys.executable,
                "PYTHON_INSTALL_DIR": "python",
                "PRIVKF_PIP_BUILD": "ON",
            }
            for arguments in (
                ["-S", str(ROOT), "-B", build, *(f"-D{k}={v}" for k, v in options.items())],
                ["--build", build, "--parallel", str(os.cpu_count() or 1)],
                ["--install", build],
            ):
                subprocess.run(["cmake", *arguments], check=True, env=cmake_environment())


class CompiledDistribution(Distribution):
    """Makes setuptools run build_ext and tag the wheel with its platform."""

    def has_ext_modules(self) -> bool:
        """Tell whether the wheel holds compiled messages."""
        return ROS != "none"


setup(
    packages=find_packages(include=["privkf_ros", "privkf_ros.*"]),
    package_data={"privkf_ros": ["py.typed"]},
    data_files=[],
    install_requires=RUN_REQUIRES,
    setup_requires=BUILD_REQUIRES,
    distclass=CompiledDistribution,
    cmdclass={"build_ext": BuildMessages},
    # Not `build`, which colcon uses, and apart for each ROS so that their files never mix.
    options={"build": {"build_base": f"build/pip-{ROS}"}},
)
