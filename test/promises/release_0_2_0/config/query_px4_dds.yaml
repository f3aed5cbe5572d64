# The query node as PX4's external vision, over uXRCE-DDS. See docs/navigation.md.
/**:
  ros__parameters:
    px4: ned                   # `frame` is east, north, up; frd if its x points anywhere else
    publish_rate: 40.0         # PX4 wants 30 to 50 Hz, without gaps
    tf: none
