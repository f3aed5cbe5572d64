# The paper's general system, x' = F x + noise and y = H x + noise: a ground robot with drag.
version: 1
verify: true                   # publish only what the aggregator has proved
rate: 10                       # F and Q hold for one step of 1 / rate seconds

model:
  type: custom
  F:                           # the state is x, y, vx, vy
    - [1, 0, 0.1, 0]
    - [0, 1, 0, 0.1]
    - [0, 0, 0.95, 0]
    - [0, 0, 0, 0.95]
  Q:
    - [0.0004, 0, 0.005, 0]
    - [0, 0.0004, 0, 0.005]
    - [0.005, 0, 0.1, 0]
    - [0, 0.005, 0, 0.1]
  position: [0, 1]             # the states to publish as x, y and z
  velocity: [2, 3]

sensors:
  camera:
    topic: /camera/position
    std: 0.02                  # without H, a sensor observes the position
  slow_tracker:
    topic: /tracker/position
    std: 0.05
    H:                         # one row for each of its axes; this one lags by 0.2 s
      - [1, 0, -0.2, 0]
      - [0, 1, 0, -0.2]
