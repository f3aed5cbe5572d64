# The deployment of the keys, the results and the exchange beside this folder.
sensors:
  a: {topic: /a, std: 0.01}
  b: {topic: /b, std: 0.02}
orientation: a
