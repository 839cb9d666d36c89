# Parameters for robot.launch.py's params_file. The values shown are the defaults.
/**:
  ros__parameters:
    # odometry; pose (amcl_pose, carried by odom); or state. auto follows robot.estimate.
    estimate_type: auto
    # Seconds after its stamp that an estimate is used.
    estimate_timeout: 0.5
    # AMCL's update_min_d, in metres.
    fix_travel: 0.25
    # AMCL's update_min_a, in radians.
    fix_turn: 0.2
    # The message type of cmd_vel.
    command_type: geometry_msgs/msg/Twist
    # That of the arbiter's inputs, if it differs.
    policy_command_type: ""
    # The message type of goal_pose.
    inputs_type: geometry_msgs/msg/PoseStamped
    # The frame_id of stamped commands.
    base_frame: base_link
    # Wall seconds after which a still clock counts as paused.
    clock_timeout: 0.5
    # Odometry.
    odom_topic: odom
    # The localizer's pose.
    pose_topic: amcl_pose
    # Named states.
    state_topic: state
    # The laser scan.
    scan_topic: scan
    # The occupancy grid.
    map_topic: map
    # The problem's inputs.
    inputs_topic: goal_pose
    # What the base obeys.
    command_topic: cmd_vel
    # What the policy asks for.
    policy_command_topic: cmd_vel_policy
    # An operator's commands.
    override_topic: cmd_vel_override
    # An external fallback's commands.
    fallback_topic: cmd_vel_fallback
/**/monitor:
  ros__parameters:
    # Overrides the problem file's method.
    method: ""
    # Cycles (robot.cycle) for which a safe verdict lasts.
    verdict_periods: 3.0
    # Periods of robot.cycle that one cycle may take.
    deadline_periods: 2.0
    # Further tubes per cycle, on pieces of a set that is unproven.
    refinement_tubes: 40
    # Seconds that a command may take to reach the monitor.
    transport_delay: 0.02
    # Seconds that the newest scan may be old, and the one in use older than the estimate.
    scan_timeout: 0.5
    # Seconds that a map may be old. 0: for ever.
    map_timeout: 0.0
    # Seconds after its arrival that a goal is used. 0: for ever.
    inputs_timeout: 0.0
/**/arbiter:
  ros__parameters:
    # Seconds after which a source of commands is silent.
    command_timeout: 0.5
    # Seconds without a fault before the policy drives again.
    recovery_time: 0.5
    # After an intervention, wait for the reset service.
    latch: false
    # Seconds for which an unchanging fallback is repeated. 0: for ever.
    stop_pub_timeout: 0.0
