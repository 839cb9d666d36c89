# The monitor's answer for one cycle. header.stamp is when the cycle began.

uint8 NOT_SET=0
uint8 SAFE=1
uint8 NO_ESTIMATE=2
uint8 STALE_ESTIMATE=3
uint8 CLOCK_MISMATCH=4
uint8 WRONG_FRAME=5
uint8 INVALID_ESTIMATE=6
uint8 UNREPORTED_UNCERTAINTY=7
uint8 TOO_UNCERTAIN=8
uint8 LOOK_AHEAD=9
uint8 BOUNDS_LOST=10
uint8 STOP_UNPROVEN=11
uint8 INTERNAL_ERROR=12
uint8 NO_REST=13
uint8 NO_SCAN=14
uint8 INVALID_SCAN=15
uint8 NO_MAP=16
uint8 INVALID_MAP=17
uint8 INVALID_INPUTS=18
uint8 MODEL_MISMATCH=19
uint8 COMMAND_MISMATCH=20
uint8 DEADLINE_MISSED=21
uint8 CLOCK_PAUSED=22
uint8 ESCAPING=23
uint8 CORRECTING=24
uint8 TOO_CLOSE=25
uint8 NO_COMMAND=26
uint8 INVALID_COMMAND=27
uint8 ARBITER_SILENT=28
uint8 STALE_TRANSFORM=29
uint8 INVALID_TRANSFORM=30
uint8 NO_KEEP_OUT=31
uint8 INVALID_KEEP_OUT=32

std_msgs/Header header
bool safe
uint8 reason
string text

# The obstacle or condition that is unproven, or else the closest one; and a lower bound on its
# clearance in metres, or on the condition's margin. Empty and NaN if no proof was tried.
string obstacle
float64 margin

# Seconds from header.stamp to the first unproven moment. Infinite if safe, NaN if no proof was
# tried. With `slow` or `steer`, or without a network, it is the look-ahead's alone, or NaN if none ran.
float64 time_to_violation

# The certified commands: a box over the problem's controls. Empty unless SAFE, ESCAPING or
# CORRECTING. Under CORRECTING the policy's command is outside it, and the arbiter moves it in.
string[] controls
float64[] command_lower
float64[] command_upper
builtin_interfaces/Time expiry

# Seconds that the cycle took.
float64 compute_time
