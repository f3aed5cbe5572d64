# The query node as PX4's external vision, over uXRCE-DDS. See docs/navigation.md.
/**:
  ros__parameters:
    # ned: `frame` is east, north, up, and PX4 has a compass or fuses vision yaw.
    # frd: its x points anywhere. That needs `orientation`.
    px4: ned
    publish_rate: 40.0         # PX4 wants 30 to 50 Hz, without gaps
    tf: none
