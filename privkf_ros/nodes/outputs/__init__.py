"""Estimates as ROS messages."""
