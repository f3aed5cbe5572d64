# Only the fields that are read. A live message is read by their names.
uint64 timestamp
uint64 timestamp_sample
bool xy_valid
bool z_valid
bool v_xy_valid
bool v_z_valid
float32 x
float32 y
float32 z
float32 vx
float32 vy
float32 vz
float32 eph
float32 epv
float32 evh
float32 evv
