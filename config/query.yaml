# ROS parameters of the query node: pass the file as `params_file:=` or `--params-file`.
# `/**` matches any node name and namespace. Values are the defaults unless they say so.
/**:
  ros__parameters:
    # Private: keep a file with these on the query's host. By default the sensors determine the start.
    # initial_state: [0.0, 0.0, 1.0]   # the position, or the whole state
    # initial_std: [0.5]
    tf: child                  # child: frame -> child_frame; odom: frame -> odom; none
    odom_topic: odom           # with `tf: odom`, the odometry that owns odom -> child_frame
    publish_rate: 0.0          # Hz, predicted forward to the present; 0: each step as it comes
