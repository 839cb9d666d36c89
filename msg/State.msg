# An estimate by name, for plants that Odometry does not fit. Names that the problem does not use
# are ignored. An empty frame_id matches any robot.frame.
std_msgs/Header header
string[] names
float64[] values

# Give one of the two. With neither, only the problem's floors describe the error.
# Row by row, in the order of the names:
float64[] covariance
# Bounds on the true values:
float64[] lower
float64[] upper
