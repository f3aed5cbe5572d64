# The query node as PX4's external vision, through MAVROS. See docs/navigation.md.
/**:
  ros__parameters:
    publish_rate: 40.0         # PX4 wants 30 to 50 Hz, without gaps
    tf: none
    # Without `orientation`. EKF2 raises the height's variance to the attitude's, so it must be small.
    unknown_attitude_variance: 0.0
