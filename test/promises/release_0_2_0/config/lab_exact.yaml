# As lab.yaml, through Protocol 2 with the default fusion. The manager compares its two members.
protocol: groups
sensors:
  a: {topic: /a, std: 0.01}
  b: {topic: /b, std: 0.02}
groups: {g1: [a, b]}
