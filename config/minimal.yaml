# The least that a deployment needs: one motion-capture system, hidden from the aggregator.
# The query can solve for a lone sensor's measurements; `privkf audit` says so.
version: 1
verify: true                   # publish only what the aggregator has proved
sensors:
  mocap:
    topic: /vrpn_mocap/cf1/pose
    std: 0.002                 # metres
