# Parameters for robot.launch.py's params_file. The values shown are the defaults.
/**/monitor:
  ros__parameters:
    estimate_timeout: 0.5
    verdict_periods: 3.0
/**/arbiter:
  ros__parameters:
    estimate_timeout: 0.5
    command_timeout: 0.5
    recovery_time: 0.5
