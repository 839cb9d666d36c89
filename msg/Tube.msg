# Where the robot can be under the policy. header.stamp is that of the verdict, when the tube starts.
# There are no boxes if no look-ahead ran.
std_msgs/Header header
string[] states
Box[] boxes
