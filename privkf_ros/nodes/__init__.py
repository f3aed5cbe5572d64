"""Thin rclpy wrappers around the roles."""
