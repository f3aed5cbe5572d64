# robot_localization's ekf_node, fusing privkf/pose as an absolute position. See docs/navigation.md.
/**:
  ros__parameters:
    frequency: 50.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map           # it publishes map -> odom, so give the query `tf: none`
    pose0: privkf/pose
    # x, y, z; roll, pitch, yaw; then velocities, turn rates and accelerations.
    pose0_config: [true, true, true,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false
