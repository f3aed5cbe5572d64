# The query node in the place of AMCL: it publishes map -> odom. See docs/navigation.md.
/**:
  ros__parameters:
    tf: odom
    odom_topic: odom
    transform_tolerance: 0.2   # seconds; Nav2 looks the transform up at the present time
