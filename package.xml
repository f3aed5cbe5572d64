<?xml version="1.0"?>
<package format="3">
  <name>privkf_ros</name>
  <version>0.3.0</version>
  <description>A Kalman filter for ROS 2 that runs on Paillier-encrypted measurements</description>
  <maintainer email="maintainers@privkf-ros.example">The privkf_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>std_msgs</depend>

  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>ros2run</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf_transformations</exec_depend>

  <exec_depend>python3-cryptography</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-transforms3d</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <!-- These keys are defined in build_support/rosdep.yaml. -->
  <exec_depend>python3-c3d-pip</exec_depend>
  <exec_depend>python3-eclipse-zenoh-pip</exec_depend>
  <exec_depend>python3-gmpy2</exec_depend>
  <exec_depend>python3-phe-pip</exec_depend>
  <exec_depend>python3-pymap3d-pip</exec_depend>
  <exec_depend>python3-pyulog-pip</exec_depend>

  <test_depend>python3-click</test_depend>
  <!-- Ahead of filterpy: else pip fetches these two itself, and with them a newer numpy. -->
  <test_depend>python3-matplotlib</test_depend>
  <test_depend>python3-scipy</test_depend>
  <test_depend>python3-filterpy-pip</test_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-psutil</test_depend>
  <test_depend>python3-pytest</test_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
