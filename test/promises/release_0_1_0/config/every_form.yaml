# The keys and spellings that the release's own examples leave out.
protocol: groups
fusion: paper
rate: 25
frame: world
child_frame: cf1/base_link
model: {type: constant_acceleration, process_noise: [1, 2, 3e0]}
sensors:
  a: {topic: a, std: [0.01, 0.02, 0.03], body: 7, units: mm, up: -z, stamps: receive, latency: 0.1}
  b: {topic: /b, std: 2e-2, units: cm, transform: [1, 2, 3, 0, 0, 0.6, 0.8], attitude_std: 0.1}
  c: {topic: /c, std: 0.5, axes: z, max_speed: 3, transform: {rotation: [0, 1, 0, 0]}}
groups: {one: [a, c], two: [b]}
orientation: b
max_wait: 0.2
max_delay: 2
timeout: 3
encryption: {key_bits: 3072, randomiser: textbook}
