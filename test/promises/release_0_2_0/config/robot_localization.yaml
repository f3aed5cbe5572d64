# robot_localization's ekf_node, fusing privkf/pose with wheel odometry. See docs/navigation.md.
/**:
  ros__parameters:
    frequency: 50.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map           # it publishes map -> odom, so give the query `tf: none`

    # Each list has x, y, z; roll, pitch, yaw; then velocities, turn rates and accelerations.
    pose0: privkf/pose
    # The heading comes from the deployment's `orientation`. Without that, switch the yaw off here,
    # and start the robot facing along the map's x, or add an IMU with a compass.
    pose0_config: [true, true, true,
                   false, false, true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false

    # The base's own odometry. Without a turn rate, map -> odom would cancel the robot's turns.
    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true, true, false,
                   false, false, true,
                   false, false, false]
