"""What running a party takes besides ROS: its loop, its log, and the link over Zenoh."""
