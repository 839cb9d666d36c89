# Who drives, and why.

uint8 FALLBACK=0
uint8 POLICY=1
uint8 OPERATOR=2
uint8 CORRECTED=3

uint8 NO_VERDICT=0
uint8 CERTIFIED=1
uint8 VERDICT_EXPIRED=2
uint8 VERDICT_UNSAFE=3
uint8 NO_COMMAND=4
uint8 COMMAND_NOT_CERTIFIED=5
uint8 RECOVERING=6
uint8 OVERRIDDEN=7
uint8 LATCHED=8
uint8 CLOCK_PAUSED=9
uint8 CORRECTING=10
uint8 NEW_GOAL=11

std_msgs/Header header
uint8 driver
uint8 reason
# Under CORRECTED: what the policy asked for, what was sent, and why.
string text
