# The guard, with a margin of its own.
sensors:
  a: {topic: /a, std: 0.02}
  b: {topic: /b, std: 0.02}
  c: {topic: /c, std: 0.02}
privacy: {colluding: 0, margin: 0.5}
