"""The guard for a robot: monitor and arbiter."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    defaults = PathJoinSubstitution([FindPackageShare("reach_monitor"), "config", "robot.yaml"])
    arguments = [
        DeclareLaunchArgument("problem", description="Path of the problem file."),
        DeclareLaunchArgument("params_file", default_value=defaults, description="Parameters."),
        DeclareLaunchArgument("namespace", default_value="", description="Of nodes and topics."),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock."),
    ]
    parameters = [
        LaunchConfiguration("params_file"),
        {
            "problem": ParameterValue(LaunchConfiguration("problem"), value_type=str),
            "use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
        },
    ]
    # If the monitor exits, the arbiter stays up and holds the robot in the fallback.
    nodes = [
        Node(
            package="reach_monitor",
            executable=name,
            name=name,
            namespace=LaunchConfiguration("namespace"),
            parameters=parameters,
            output="screen",
        )
        for name in ("arbiter", "monitor")
    ]
    return LaunchDescription([*arguments, *nodes])
