# Where the robot can be under the policy. header.stamp is that of the estimate it starts from.
# There are no boxes if no look-ahead ran.
std_msgs/Header header
string[] states
Box[] boxes
