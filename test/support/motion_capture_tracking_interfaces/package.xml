<?xml version="1.0"?>
<package format="3">
  <name>motion_capture_tracking_interfaces</name>
  <version>0.0.0</version>
  <description>The fields of the poses that Crazyswarm2 reads, for the tests of privkf_ros</description>
  <maintainer email="maintainers@privkf-ros.example">The privkf_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <depend>std_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
