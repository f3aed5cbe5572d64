# The keys and spellings that this release added, and that its own examples leave out.
datum: [47.3977, 8.5456, 488]
room: 12
cross_check: false
sensors:
  gps: {topic: /fix, std: message, fallback_std: [2, 2, 4]}
  wheels: {topic: /odom, measures: velocity, std: 0.05, axes: xy}
  tag: {topic: /range, measures: range, anchor: [1, 2, 3], offset: 0.1, std: 0.2, units: mm}
  marker: {topic: /marker, std: 0.01, mount: [0.1, 0, 0.05], transform: {rpy: [0, 0, 1.5]}}
  camera: {topic: /vio, std: 0.1, mount: [0.1, 0, 0, 0, 0, 0.6, 0.8], noiseless: true, up: y}
