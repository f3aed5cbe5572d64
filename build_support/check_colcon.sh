#!/bin/bash
# Build the package in a throw-away colcon workspace, and fly the demo from there.
# Then run the tests that need px4_msgs; with `test`, all of them.
# Without a sourced ROS, the wheels stand in for one.
set -eo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

case "$PRIVKF_ROS" in
  none) echo "privkf: there is no ROS, so there is no colcon build to check"; exit 0 ;;
  sourced) ;;
  *)
    venv="$work/venv"  # CMake refuses headers that lie inside the package
    "${PYTHON:-python3}" -m venv "$venv"
    # The libraries are those that package.xml asks rosdep for.
    "$venv/bin/pip" install --no-compile -r "$root/build_support/$PRIVKF_ROS-build.txt" \
      -r "$root/build_support/$PRIVKF_ROS-run.txt" colcon-bash colcon-cmake colcon-output colcon-ros \
      colcon-test-result c3d cryptography eclipse-zenoh gmpy2 matplotlib phe pymap3d pyulog pyyaml \
      rich rosbags transforms3d click filterpy hypothesis psutil pytest scipy > "$work/pip.log" 2>&1 ||
      { tail -n 40 "$work/pip.log"; exit 1; }
    export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv" CMAKE_PREFIX_PATH="$venv"
    ;;
esac

cd "$work"
colcon build --paths "$root" ${COLCON_ARGS:-}
if ! python3 -c "import px4_msgs" 2> /dev/null; then
  cp -r "$root/test/support/px4_msgs" . && rm px4_msgs/COLCON_IGNORE
  colcon build --paths px4_msgs --cmake-args "-DPRIVKF_ROOT=$root"
fi
# shellcheck disable=SC1091
source install/setup.bash
for role in sensor manager aggregator query; do
  "install/privkf_ros/lib/privkf_ros/$role" --help > /dev/null
done
privkf demo --seconds 1
if [ "$1" = test ]; then
  colcon test --paths "$root" --event-handlers console_cohesion+ --return-code-on-test-failure
else
  python3 -c "import px4_msgs.msg"  # or these would skip
  PYTHONSAFEPATH=1 python3 -m pytest -q -p no:cacheprovider "$root/test/nodes/test_px4.py"
fi
