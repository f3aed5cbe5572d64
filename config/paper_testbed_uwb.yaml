# The eight UWB anchors of the paper's testbed. No party but the query knows where the vehicle is.
version: 1
verify: true                   # publish only what the aggregator has proved
rate: 50

model:
  process_noise: 0.3           # a gentle flight

# Their ranges read 0.56 m long. Their jitter is 0.1 m, but `std` also has to cover errors that last.
sensors:
  a0: {topic: /uwb/a0, measures: range, anchor: [-3.817, -2.296, 2.416], offset: 0.56, std: 0.25}
  a1: {topic: /uwb/a1, measures: range, anchor: [1.062, -2.308, 2.381], offset: 0.56, std: 0.25}
  a2: {topic: /uwb/a2, measures: range, anchor: [0.986, 3.173, 2.434], offset: 0.56, std: 0.25}
  a3: {topic: /uwb/a3, measures: range, anchor: [-3.852, 3.163, 2.434], offset: 0.56, std: 0.25}
  a4: {topic: /uwb/a4, measures: range, anchor: [-1.368, -0.486, 2.402], offset: 0.56, std: 0.25}
  a5: {topic: /uwb/a5, measures: range, anchor: [-1.349, 1.323, 2.431], offset: 0.56, std: 0.25}
  a6: {topic: /uwb/a6, measures: range, anchor: [-2.413, 1.366, 0.796], offset: 0.56, std: 0.25}
  a7: {topic: /uwb/a7, measures: range, anchor: [-3.282, -4.009, 0.738], offset: 0.56, std: 0.25}
