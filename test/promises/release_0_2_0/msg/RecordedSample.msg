# A recorded sample that a PlacedPose cannot hold, such as a range, a velocity or a satellite fix.
# `privkf replay` sends it to a sensor that reads those.

uint8 VERSION = 1
uint8 version

PlacedPose sample       # its `position` holds the range, the velocity, or latitude, longitude, height
bool is_geodetic
bool is_z_down
string frame            # empty if the source names none
float64[<=3] turn_rate  # rad/s beside a velocity; empty if the source has none
