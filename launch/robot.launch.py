"""The guard for a robot: monitor and arbiter."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.ros.launching import checked_files, own_node

SIM_TIME = {"": {}} | {
    word: {"use_sim_time": value}
    for value, words in ((True, "true yes on 1"), (False, "false no off 0"))
    for word in words.split()
}


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    problem, parameters = checked_files(given)
    values = SIM_TIME.get(given["use_sim_time"].lower())
    if values is None:
        raise ProblemError(f"use_sim_time is {quote(given['use_sim_time'])}. Use true or false.")
    # While the monitor is away, the arbiter holds the robot in the fallback.
    return [
        own_node(name, problem, [parameters], values, namespace=given["namespace"])
        for name in ("arbiter", "monitor")
    ]


def generate_launch_description() -> LaunchDescription:
    defaults = PathJoinSubstitution([FindPackageShare("reach_monitor"), "config", "robot.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("problem", description="Path of the problem file."),
            DeclareLaunchArgument("params_file", default_value=defaults, description="Parameters."),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Of nodes and topics."
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="", description="Follow /clock. Else as in the file."
            ),
            OpaqueFunction(function=start),
        ]
    )
