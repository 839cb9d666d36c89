# The nodes' parameters, with their defaults. Edit a copy, and give it to robot.launch.py as
# params_file. The robot itself is described in the problem file.
/**:
  ros__parameters:
    # Where the robot's state comes from: odometry; pose (amcl_pose, advanced by odom in between);
    # or state (a State message). auto chooses by the problem file's robot.estimate.
    estimate_type: auto
    # If the newest estimate is older than this many seconds, the robot is stopped.
    estimate_timeout: 0.5
    # The robot is stopped if a transform that it needs from tf is older than this many seconds.
    transform_timeout: 0.5
    # The robot is stopped if the newest scan is older than this many seconds, or if the scan in
    # use is this much older than the estimate.
    scan_timeout: 0.5
    # With pose: how far the robot may move before AMCL publishes. Its update_min_d, in metres.
    fix_travel: 0.25
    # With pose: how far it may turn before AMCL publishes. Its update_min_a, in radians.
    fix_turn: 0.2
    # The message type of cmd_vel.
    command_type: geometry_msgs/msg/Twist
    # The type of the policy's, the operator's and an external fallback's commands, if it differs.
    policy_command_type: ""
    # The message type of goal_pose.
    inputs_type: geometry_msgs/msg/PoseStamped
    # Only the frame_id of stamped commands. The footprint's frame is the file's robot.base_frame.
    base_frame: base_link
    # If the ROS clock stands still for this many real seconds, the robot is stopped.
    clock_timeout: 0.5
    # Odometry.
    odom_topic: odom
    # The localizer's pose.
    pose_topic: amcl_pose
    # States by name, with estimate_type: state.
    state_topic: state
    # The laser scan.
    scan_topic: scan
    # The occupancy grid. Its updates are read from this name plus _updates.
    map_topic: map
    # Moving transforms. If tf ignores the robot's namespace: /tf.
    tf_topic: tf
    # Static transforms. If tf ignores the robot's namespace: /tf_static.
    tf_static_topic: tf_static
    # The goal, or whatever else robot.inputs reads.
    inputs_topic: goal_pose
    # What the base obeys.
    command_topic: cmd_vel
    # What the policy asks for.
    policy_command_topic: cmd_vel_policy
    # An operator's commands. They take priority, and are not checked.
    override_topic: cmd_vel_override
    # An external fallback's commands.
    fallback_topic: cmd_vel_fallback
/**/monitor:
  ros__parameters:
    # How tubes are computed. Empty: as the problem file says.
    method: ""
    # Cycles (robot.cycle) for which a verdict is valid. More tolerates a late monitor, but needs
    # more room to stop.
    verdict_periods: 3.0
    # A verdict that took longer than this many cycles to compute is discarded.
    deadline_periods: 2.0
    # When a proof fails, it is retried on pieces of the estimate's set, with up to this many more
    # tubes per cycle. Only with a network and intervention: stop.
    refinement_tubes: 40
    # The most seconds that a command takes to reach the monitor.
    transport_delay: 0.02
    # The robot is stopped if the map is older than this many seconds. 0: no limit.
    map_timeout: 0.0
    # With pose: AMCL's service for a pose without motion, called when one is needed. Empty: never.
    nomotion_service: request_nomotion_update
    # The robot is stopped if no goal has arrived for this many seconds. 0: no limit.
    inputs_timeout: 0.0
/**/arbiter:
  ros__parameters:
    # The policy, an operator or an external fallback counts as silent after this many seconds.
    command_timeout: 0.5
    # After a fault, the policy drives again once all has been well for this many seconds.
    recovery_time: 0.5
    # If true, a robot that the guard has stopped waits for the reach_monitor/reset service.
    latch: false
    # Stop repeating an unchanged fallback after this many seconds. 0: repeat it for ever.
    stop_pub_timeout: 0.0
