#!/bin/bash
# Install by each route on a stand-in for Ubuntu 22.04, fly the demo, and see that numpy has stayed.
# The stand-in is a copy of $PYTHON with Ubuntu's folders and versions. The Jazzy wheels are its ROS.
# Arguments pick among the routes make, pip and colcon.
set -eo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
routes=${*:-make pip colcon}
python=$("${PYTHON:-python3}" -c "import sys; print(sys.executable)")
base=$("$python" -c "import sys; print(sys.base_prefix)")
if [ "$base" = /usr ] || [ ! -x "$base/bin/python3.10" ]; then
  echo "privkf: pass a Python 3.10 in a folder of its own, as from pyenv: make humble PYTHON=<path>"
  exit 2
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
system="$work/usr" ros="$work/ros" versions="$root/build_support/ubuntu-22.04.txt"

quietly() { "$@" > "$work/log" 2>&1 || { tail -n 40 "$work/log"; exit 1; }; }

make_system() {
  local library="$system/lib/python3.10" packages="$system/lib/python3/dist-packages"
  mkdir -p "$system/bin" "$packages"
  cp -a "$base/include" "$base/lib" "$system"
  cp "$base/bin/python3.10" "$system/bin/python3"
  rm -rf "$library"/site-packages/*
  # apt's packages lie beside pip's, in a folder that pip 22.0 does not hide from its builds.
  sed -i 's|^    return sitepackages|    sitepackages += [f"{p}/lib/python3/dist-packages" for p in prefixes]\n&|' \
    "$library/site.py"
  grep -v pyyaml "$versions" > "$work/versions.txt"
  quietly "$python" -m pip install --target "$packages" -r "$work/versions.txt" catkin-pkg
  # This PyYAML has no wheel for Python 3.10. The one for 3.9 works without its C part.
  quietly "$python" -m pip install --target "$packages" --python-version 3.9 --no-deps \
    --only-binary :all: -c "$versions" pyyaml
  quietly "$python" -m pip install --target "$packages" --no-deps distlib colcon-bash colcon-cmake \
    colcon-core colcon-library-path colcon-pkg-config colcon-python-setup-py \
    colcon-recursive-crawl colcon-ros colcon-test-result

  # A new virtual environment gets Ubuntu's pip and setuptools too.
  rm "$library"/ensurepip/_bundled/*.whl
  quietly "$python" -m pip download --dest "$library/ensurepip/_bundled" -c "$versions" pip setuptools
  sed -i -E -e "s/^(_PIP_VERSION = ).*/\1'$(version_of pip)'/" \
    -e "s/^(_SETUPTOOLS_VERSION = ).*/\1'$(version_of setuptools)'/" "$library/ensurepip/__init__.py"
}

version_of() { sed -n "s/^$1==//p" "$versions"; }

source_ros() {
  grep -h '^ros-' "$root"/build_support/jazzy-*.txt | grep -v bootstrapper > "$work/ros.txt"
  quietly "$python" -m pip install --prefix "$ros" --no-deps --ignore-installed -r "$work/ros.txt"
  export PATH="$system/bin:$PATH" AMENT_PREFIX_PATH="$ros" CMAKE_PREFIX_PATH="$ros"
  export PYTHONPATH="$ros/lib/python3.10/site-packages" PRIVKF_ROS=sourced
  LD_LIBRARY_PATH="$ros/lib$(printf ':%s' "$PYTHONPATH"/ros_*.libs)"
  export LD_LIBRARY_PATH
}

by_make() {
  make -C checkout install PYTHON=python3 VENV=.venv
  PATH="$PWD/checkout/.venv/bin:$PATH"
}

by_pip() {
  quietly python3 -m pip install --user ./checkout
}

by_colcon() {
  local pip_line
  pip_line=$(grep '^python3 -m pip install .*rosbags' "$root/docs/install.md")
  PIP_USER=1 quietly bash -c "$pip_line"
  quietly python3 -m colcon build --symlink-install --paths checkout
  # shellcheck disable=SC1091
  source install/setup.bash
}

check_route() (
  mkdir -p "$work/$1/checkout" && cd "$work/$1"
  git -C "$root" ls-files --cached --others --exclude-standard | tar -C "$root" -cT - | tar -xC checkout
  export PYTHONUSERBASE="$PWD/user" PATH="$PWD/user/bin:$PATH"
  "by_$1"
  python3 - "$versions" << 'PYTHON'
import importlib.metadata, sys
import c3d, pyulog, rosbags

pins = dict(line.strip().split("==") for line in open(sys.argv[1]) if "==" in line)
for name in "cryptography gmpy2 matplotlib numpy pyyaml rich scipy transforms3d".split():
    assert importlib.metadata.version(name) == pins[name], f"{name} was replaced"
PYTHON
  privkf demo --offline --seconds 1
  privkf demo --seconds 1
  echo "privkf: the $1 route works with Ubuntu 22.04's versions"
)

unset MAKEFLAGS PYTHONPATH
make_system
source_ros
for route in $routes; do
  check_route "$route"
done
