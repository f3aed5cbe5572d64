# The query node in the place of Crazyswarm2's motion-capture driver. See docs/navigation.md.
/**:
  ros__parameters:
    crazyswarm: cf231          # the robot's key in crazyflies.yaml
    publish_rate: 100.0        # the server ignores stamps, so poses are predicted to the present
    tf: none                   # the server publishes the robot's transform
