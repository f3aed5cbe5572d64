# A recorded sample, with what the recording's /tf and /tf_static say of its frame.
# `privkf replay` sends it instead of a RecordedPose to a sensor whose frame needs looking up.

uint8 VERSION = 1
uint8 version

RecordedPose pose
float64[<=7] placement    # its frame in the deployment's: x, y, z, qx, qy, qz, qw.
                          # Empty if nothing links the two; NaN if the link is out of date
