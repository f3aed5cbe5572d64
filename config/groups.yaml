# Protocol 2: three labs, each with a manager that may see its own sensors' measurements.
version: 1
verify: true                   # publish only what the aggregator has proved
protocol: groups
fusion: exact                  # or paper: the equations as printed, which are over-confident and not proved

sensors:
  vicon_a: {topic: /lab_a/vicon/pose, std: 0.002}
  uwb_a: {topic: /lab_a/uwb/position, std: 0.25, axes: xy}
  optitrack_b: {topic: /lab_b/optitrack/pose, std: 0.003, up: y}
  camera_c: {topic: /lab_c/camera/pose, std: 0.01}

groups:
  lab_a: [vicon_a, uwb_a]
  lab_b: [optitrack_b]
  lab_c: [camera_c]

# Every group receives the estimate, so 1 is what keeps each group from each of the others.
privacy:
  colluding: 1
