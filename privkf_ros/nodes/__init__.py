"""Thin rclpy wrappers around the roles."""

from privkf_ros.nodes.plumbing.libraries import preload_message_libraries

preload_message_libraries()
