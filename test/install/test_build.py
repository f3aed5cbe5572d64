"""What keeps an install on Ubuntu 22.04 whole. `make humble` runs the real thing, slowly."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from packaging.requirements import Requirement

from support.paths import ROOT

SUPPORT = ROOT / "build_support"
PYTHON_3_10 = {"python_version": "3.10"}
UBUNTU = dict(
    line.split("==") for line in (SUPPORT / "ubuntu-22.04.txt").read_text().split() if "==" in line
)


def write(file, text=""):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def output_of(python, code, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    given = {name: str(value) for name, value in environment.items()}
    return subprocess.check_output([python, "-c", code], text=True, env=inherited | given).strip()


def new_environment(folder, *flags):
    """Give its Python, and its site-packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", *flags, folder], check=True)
    return folder / "bin/python", next(folder.glob("lib/python*/site-packages"))


def record_numpy(site_packages, version):
    """As apt does. Only the record is read."""
    record = site_packages / f"numpy-{version}.egg-info/PKG-INFO"
    write(record, f"Name: numpy\nVersion: {version}\n")


def requirements_in(python, **environment):
    # pip's builds run with the user's folder hidden.
    code = (
        f"import json, runpy; libraries = runpy.run_path('{SUPPORT}/libraries.py');"
        "print(json.dumps(libraries['run_requirements']()))"
    )
    lines = json.loads(output_of(python, code, PYTHONNOUSERSITE=1, **environment))
    return [Requirement(line) for line in lines]


def accepts(requirements, name, version):
    """Tell whether pip may have this version, on Python 3.10."""
    return all(
        version in each.specifier
        for each in requirements
        if each.name == name and (not each.marker or each.marker.evaluate(PYTHON_3_10))
    )


def test_ubuntus_own_libraries_are_enough_and_its_numpy_stays(tmp_path):
    python, site_packages = new_environment(tmp_path)
    record_numpy(site_packages, UBUNTU["numpy"])
    requirements = requirements_in(python)
    assert [name for name in UBUNTU if not accepts(requirements, name, UBUNTU[name])] == []
    assert not accepts(requirements, "numpy", "1.22.0")
    assert accepts(requirements, "pyulog", "1.0.1")
    assert not accepts(requirements, "pyulog", "1.0.2")  # the first to ask for numpy 1.25


@pytest.mark.parametrize(
    ("installed", "may_get_numpy_2"), [(None, True), ("2.0.0", True), ("1.26.4", False)]
)
def test_a_newer_system_gets_the_newest_readers(tmp_path, installed, may_get_numpy_2):
    python, site_packages = new_environment(tmp_path)
    if installed:
        record_numpy(site_packages, installed)
    requirements = requirements_in(python)
    assert {"c3d", "pyulog", "rosbags"} <= {each.name for each in requirements}
    assert accepts(requirements, "pyulog", "1.3.0")
    assert accepts(requirements, "numpy", "2.2.6") is may_get_numpy_2


@pytest.mark.parametrize("sees_the_system", [True, False])
def test_a_numpy_outside_the_environment_counts_only_if_it_is_seen(tmp_path, sees_the_system):
    flags = ["--system-site-packages"] if sees_the_system else []
    python, _ = new_environment(tmp_path / "venv", *flags)
    user = tmp_path / "user"
    record_numpy(user / f"lib/python{sysconfig.get_python_version()}/site-packages", "1.21.5")
    requirements = requirements_in(python, PYTHONUSERBASE=user)
    is_held = not accepts(requirements, "numpy", "2.2.6")
    assert is_held is sees_the_system


@pytest.mark.parametrize(
    ("other_folder", "expected"), [("pip-build-env-x/overlay", "other"), ("unrelated", "system")]
)
def test_an_isolated_build_takes_its_own_setuptools(tmp_path, other_folder, expected):
    """pip 22.0 puts the build's folder last on the path, behind the system's."""
    python, site_packages = new_environment(tmp_path / "venv")
    for name, folder in {"system": site_packages, "other": tmp_path / other_folder}.items():
        write(folder / "_distutils_hack.py", f"OWNER = '{name}'\ndef remove_shim(): pass")
        write(folder / "setuptools/__init__.py")
        write(
            folder / "setuptools/build_meta.py",
            f"import _distutils_hack\ndef build_wheel(): print('{name}', _distutils_hack.OWNER)",
        )
    lines = (ROOT / "pyproject.toml").read_text().splitlines()
    (backend,) = [line.split('"')[1] for line in lines if line.startswith("build-backend")]
    code = (
        f"import sys, _distutils_hack; sys.path.append('{tmp_path / other_folder}');"
        f"import {backend}; {backend}.build_wheel()"
    )
    owners = output_of(python, code, PYTHONPATH=SUPPORT, PYTHONDONTWRITEBYTECODE=1)
    assert owners.split() == [expected, expected]


def test_the_test_extra_asks_python_3_10_for_no_rotorpy():
    tomllib = pytest.importorskip("tomllib", reason="it came with Python 3.11")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extra = map(Requirement, project["optional-dependencies"]["test"])
    (rotorpy,) = [each for each in extra if each.name == "rotorpy"]
    assert rotorpy.marker is not None
    assert not rotorpy.marker.evaluate(PYTHON_3_10)
    assert rotorpy.marker.evaluate({"python_version": "3.11"})


def test_rosdep_leaves_pyulog_out_where_numpy_is_too_old_for_it():
    rule = yaml.safe_load((SUPPORT / "rosdep.yaml").read_text())["python3-pyulog-pip"]
    assert rule["ubuntu"]["jammy"] == rule["debian"]["bookworm"] == []
    assert rule["ubuntu"]["*"] == rule["debian"]["*"] == {"pip": {"packages": ["pyulog"]}}


def test_rosdep_has_apt_install_what_filterpy_needs_first():
    """It keeps the order within one kind of dependency, but not between kinds."""
    package = ElementTree.parse(ROOT / "package.xml")  # noqa: S314
    keys = [each.text for each in package.findall("test_depend")]
    earlier = keys[: keys.index("python3-filterpy-pip")]
    assert {"python3-matplotlib", "python3-scipy"} <= set(earlier)


def test_the_manuals_pip_line_holds_numpy():
    lines = (ROOT / "docs/install.md").read_text().splitlines()
    (line,) = [line for line in lines if "pip install" in line and "pyulog" in line]
    assert "numpy==" in line
    assert "--prefer-binary" in line


@pytest.mark.parametrize("place", ["user", "system"])
def test_messages_are_found_where_pip_put_them(tmp_path, monkeypatch, place):
    """Outside a virtual environment, that is not `sys.prefix`."""
    if place == "user":
        monkeypatch.setattr("site.USER_BASE", str(tmp_path))
        monkeypatch.setattr("site.USER_SITE", str(tmp_path / "packages"))
    else:
        ubuntu_paths = {"platlib": str(tmp_path / "packages"), "data": str(tmp_path)}
        monkeypatch.setattr("sysconfig.get_path", ubuntu_paths.get)
    module = tmp_path / "packages/libraries.py"
    write(module, (ROOT / "privkf_ros/nodes/plumbing/libraries.py").read_text())
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    library = tmp_path / "lib/libprivkf_ros__rosidl_empty.so"
    library.parent.mkdir()
    subprocess.run(["cc", "-shared", "-x", "c", os.devnull, "-o", library], check=True)

    runpy.run_path(str(module))["preload_message_libraries"]()
    assert str(library) in Path("/proc/self/maps").read_text()
