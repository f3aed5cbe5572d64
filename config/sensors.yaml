# Protocol 1: independent sensors. Every key is shown, but for those of
# ranges, which paper_testbed_uwb.yaml has; a value is the default unless it says so.
# The file holds no secret, so all parties can share it.
version: 1
verify: true                   # publish only what is proved; the default is auto, and false trusts the aggregator
protocol: sensors              # sensors (Protocol 1) or groups (Protocol 2)
rate: 50                       # filter steps per second
frame: map                     # the frame of the estimate
child_frame: base_link         # the vehicle's frame
# datum: [47.4, 8.5, 410.0]    # for GNSS: latitude, longitude and height of the frame's origin

model:
  type: constant_velocity      # random_walk, constant_velocity, constant_acceleration, custom
  process_noise: 4.0           # white noise density on the highest derivative; or [x, y, z]

sensors:
  vicon:
    topic: /vrpn_mocap/cf1/pose  # required; the message type is found from the graph
    std: 0.002                 # required; metres, or [x, y, z], or `message`
    measures: position         # position, velocity or range
    axes: xyz                  # the axes of `frame` that it observes
    units: m                   # m, cm or mm
    up: z                      # z, y or -z
    stamps: header             # header or receive
    latency: 0.0               # seconds by which its stamps are late
    max_speed: 25.0            # m/s; a faster jump is skipped
    mount: [0.0, 0.0, 0.0]     # where it sits in child_frame; or [x, y, z, qx, qy, qz, qw]
    noiseless: false           # true for a simulator that may stop dead
    attitude_std: 0.01         # radians, if it is the `orientation` sensor
  slam:
    topic: /visual_slam/tracking/vo_pose_covariance
    std: message               # the message's own covariance
    fallback_std: 0.1          # when that is zero, negative or NaN; by default: skip the sample
    transform:                 # its frame in `frame`; by default TF is asked
      translation: [0.5, 0.0, 0.1]
      rpy: [0.0, 0.0, 1.64]    # radians; or `rotation: [x, y, z, w]`
  crazyswarm:
    topic: /poses
    body: cf1                  # picks one, where a topic has several
    std: 0.003
  uwb:
    topic: /uwb/position
    std: 0.25
    axes: xy

orientation: vicon             # its attitude goes, sealed, to the query; by default none does

privacy:                       # by default nothing is enforced against the query
  colluding: 0                 # keep each sensor from the query, even if this many side with it
  margin: 0.3                  # each reading stays uncertain by this share of its std

cross_check: true              # compare the sensors, and leave the odd one out

max_wait: 0.05                 # seconds that a step waits for a sensor that is due
max_delay: 1.0                 # seconds; a later measurement is dropped
timeout: 1.0                   # seconds without a measurement, after which nothing is published

encryption:
  key_bits: 2048               # 2048, 3072 or 4096; read by privkf keygen
  randomiser: short            # short, or textbook: slower, with one assumption less
