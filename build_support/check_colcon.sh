#!/bin/bash
# Build the package in a throw-away colcon workspace, and fly the demo from there.
# Then run the tests that need PX4's or Crazyswarm2's messages; with `test`, all of them.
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
consumers="px4_msgs motion_capture_tracking_interfaces"
for package in $consumers; do
  if ! python3 -c "import $package" 2> /dev/null; then
    cp -r "$root/test/support/$package" . && rm "$package/COLCON_IGNORE"
    colcon build --paths "$package" --cmake-args "-DPRIVKF_ROOT=$root"
  fi
done
# shellcheck disable=SC1091
source install/setup.bash
for role in sensor manager aggregator query; do
  "install/privkf_ros/lib/privkf_ros/$role" --help > /dev/null
done
privkf demo --seconds 1
if [ "$1" = test ]; then
  colcon test --paths "$root" --event-handlers console_cohesion+ --return-code-on-test-failure
else
  for package in $consumers; do
    python3 -c "import $package.msg"  # or these would skip
  done
  PYTHONSAFEPATH=1 python3 -m pytest -q -p no:cacheprovider \
    "$root/test/nodes/test_px4.py" "$root/test/nodes/test_crazyswarm.py"
fi
