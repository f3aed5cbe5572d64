# As lab.yaml, through Protocol 2 as the paper prints it.
protocol: groups
fusion: paper
sensors:
  a: {topic: /a, std: 0.01}
  b: {topic: /b, std: 0.02}
groups: {g1: [a], g2: [b]}
