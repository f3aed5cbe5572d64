# The query node as PX4's external vision, through MAVROS. See docs/navigation.md.
/**:
  ros__parameters:
    publish_rate: 40.0         # PX4 wants 30 to 50 Hz, without gaps
    tf: none
