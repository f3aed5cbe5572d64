cmake_minimum_required(VERSION 3.20)
project(privkf_ros)

option(PRIVKF_PIP_BUILD "setuptools installs the Python sources and the privkf command" OFF)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

include(build_support/drop_missing_includes.cmake)
rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Envelope.msg
  msg/PlacedPose.msg
  msg/RecordedPose.msg
  msg/RecordedSample.msg
  msg/State.msg
  DEPENDENCIES std_msgs
)

if(NOT PRIVKF_PIP_BUILD)
  # Not ament_python_install_package: rosidl has already called it for this name.
  install(DIRECTORY privkf_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
    PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
    add_library(privkf_products MODULE native/products.c)
    target_compile_options(privkf_products PRIVATE -O2)
    install(TARGETS privkf_products DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
  endif()
  configure_file(build_support/privkf.in scripts/privkf @ONLY)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/scripts/privkf" DESTINATION bin)
endif()

foreach(role sensor manager aggregator query)
  configure_file(build_support/run_role.sh.in scripts/${role} @ONLY)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/scripts/${role}" DESTINATION lib/${PROJECT_NAME})
endforeach()

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

if(BUILD_TESTING)
  ament_add_test(pytest
    COMMAND "${Python3_EXECUTABLE}" -m pytest -p no:cacheprovider
      "--junit-xml=${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xunit.xml"
    RESULT_FILE "${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xunit.xml"
    WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
    ENV PYTHONSAFEPATH=1  # test the installed package, not the checkout
    TIMEOUT 1800)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
