# One sample of a recording, as it was recorded. `privkf replay` sends it to a sensor node, which
# then sees exactly what it would have seen live, whatever the driver's own message type was.

uint8 VERSION = 1
uint8 version

int64 stamp               # nanoseconds; negative if the sample had none
int64 received            # when the recorder got it, in nanoseconds

float64[<=3] position     # in the source's own units and axes
float64[<=4] quaternion   # x, y, z, w; empty if the source has none
float64[<=36] covariance  # 6 x 6, row-major; empty if the source has none
float64 scale             # metres for each unit; 0 if the source does not say
