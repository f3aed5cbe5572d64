# The filter's whole state, decrypted, on privkf/state. It is as private as privkf/odometry.
# Use it for states that odometry has no field for: acceleration, or those of a custom model.

uint8 VERSION = 1
uint8 version

std_msgs/Header header       # the time the estimate holds for, and the deployment's frame

float64[<=24] state          # built-in models: x, y, z, then each derivative in turn; SI units
float64[<=576] covariance    # row-major
