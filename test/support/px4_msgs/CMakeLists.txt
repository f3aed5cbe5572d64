# Two of PX4's message types, for the tests alone. Users bring the px4_msgs of their firmware.
cmake_minimum_required(VERSION 3.20)
project(px4_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)

include("${PRIVKF_ROOT}/build_support/drop_missing_includes.cmake")
rosidl_generate_interfaces(${PROJECT_NAME} msg/VehicleLocalPosition.msg msg/VehicleOdometry.msg)
ament_package()
