"""The pip route: run the same CMake build as colcon does, and ship what it installs."""

import importlib.util
import os
import platform
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Distribution, find_packages, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
ros_source = runpy.run_path(str(ROOT / "build_support/ros_source.py"))
requirements = ros_source["requirements"]
ROS = ros_source["choose"]()
IS_X86_64 = platform.system() == "Linux" and platform.machine() == "x86_64"

# Where an editable install puts the generated modules, so that the checkout stays clean.
EDITABLE_FOLDERS = {
    "privkf_ros": "lib/privkf_ros/python",  # privkf_ros/__init__.py looks here
    "tf2_msgs": f"lib/python{sysconfig.get_python_version()}/site-packages/tf2_msgs",
}
OWN_INIT = ["privkf_ros", "__init__.py"]
RUN_REQUIRES = runpy.run_path(str(ROOT / "build_support/libraries.py"))["run_requirements"]()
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


class BuildCompiled(build_ext):
    """Compile the optional arithmetic, and generate and compile the ROS messages."""

    def run(self) -> None:
        """Build whichever of the two this machine and this ROS call for."""
        if IS_X86_64:
            self._build_products()
        if ROS != "none":
            self._build_messages()

    def _build_products(self) -> None:
        library = Path(self.build_temp, "libprivkf_products.so")
        library.parent.mkdir(parents=True, exist_ok=True)
        compiler = shlex.split(os.environ.get("CC", "cc"))
        flags = ["-O2", "-shared", "-fPIC", "-o", str(library)]
        try:
            subprocess.run([*compiler, *flags, str(ROOT / "native/products.c")], check=True)
        except (OSError, subprocess.CalledProcessError):
            print(
                "privkf: native/products.c was not compiled; gmpy2 serves instead", file=sys.stderr
            )
        else:
            self._ship_as_module(library, ["privkf_ros", library.name])

    def _build_messages(self) -> None:
        """Stage the CMake install, then sort its files into package files and data files."""
        stage = Path(self.build_temp, "stage")
        shutil.rmtree(stage, ignore_errors=True)
        self._install_with_cmake(ROOT, stage.resolve())
        prefixes = ros_source["sourced_prefixes"]() if ROS == "sourced" else []
        if not any((prefix / "share/tf2_msgs").is_dir() for prefix in prefixes):
            self._install_with_cmake(ROOT / "build_support/tf2_msgs", stage.resolve())
        for path in sorted(path for path in stage.rglob("*") if path.is_file()):
            top, *rest = path.relative_to(stage).parts
            if top in ("lib", "share"):
                self._ship_as_data(path, Path(top, *rest))
            elif top == "python" and rest[0] in EDITABLE_FOLDERS and rest != OWN_INIT:
                self._ship_as_module(path, rest)

    def _ship_as_module(self, path: Path, parts: list[str]) -> None:
        if self.editable_mode:
            self._ship_as_data(path, Path(EDITABLE_FOLDERS[parts[0]], *parts[1:]))
        else:
            target = Path(self.build_lib, *parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)

    def _ship_as_data(self, path: Path, target: Path) -> None:
        self.distribution.data_files.append((str(target.parent), [str(path)]))

    def _install_with_cmake(self, source: Path, prefix: Path) -> None:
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
                ["-S", str(source), "-B", build, *(f"-D{k}={v}" for k, v in options.items())],
                ["--build", build, "--parallel", str(os.cpu_count() or 1)],
                ["--install", build],
            ):
                subprocess.run(["cmake", *arguments], check=True, env=cmake_environment())


class CompiledDistribution(Distribution):
    """Makes setuptools run build_ext and tag the wheel with its platform."""

    def has_ext_modules(self) -> bool:
        """Tell whether the wheel holds compiled code."""
        return ROS != "none" or IS_X86_64

    def has_data(self) -> bool:
        """An editable install asks by this name, and else leaves the data files out."""
        return bool(self.data_files)


setup(
    packages=find_packages(include=["privkf_ros", "privkf_ros.*"]),
    package_data={"privkf_ros": ["py.typed", "nodes/*.xml"]},
    data_files=[],
    install_requires=RUN_REQUIRES,
    setup_requires=BUILD_REQUIRES,
    distclass=CompiledDistribution,
    cmdclass={"build_ext": BuildCompiled},
    # Not `build`, which colcon uses, and apart for each ROS so that their files never mix.
    options={"build": {"build_base": f"build/pip-{ROS}"}},
)
