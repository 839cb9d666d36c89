# The monitor's answer for one control period. header.stamp is when the cycle began.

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
uint8 COMMANDS_UNPROVEN=11
uint8 INTERNAL_ERROR=12

std_msgs/Header header
bool safe
uint8 reason
string text

# A lower bound on how far the closest condition holds, in that condition's units.
# NaN if no look-ahead ran.
float64 margin

# Seconds from header.stamp to the first unproven moment. Infinite if safe, NaN if no look-ahead ran.
float64 time_to_violation

# The certified commands: a box over the problem's controls. Empty unless safe.
string[] controls
float64[] command_lower
float64[] command_upper
builtin_interfaces/Time expiry

# Seconds that the cycle took.
float64 compute_time
