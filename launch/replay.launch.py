"""Plays a bag through the live monitor and arbiter, on loopback and in a ROS domain of its own."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
    TimerAction,
)
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from reach_monitor.ros.processes import isolation


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    variables = isolation() | {"ROS_DOMAIN_ID": given["domain_id"]}
    common = {"problem": given["problem"], "use_sim_time": True}
    # The monitor hears the recorded commands, which are what moved the robot.
    extras = {"monitor": {}, "arbiter": {"command_topic": "reach_monitor/replayed_cmd_vel"}}
    play = ["ros2", "bag", "play", given["bag"], "--clock", "200", "--rate", given["rate"]]
    return [
        *(SetEnvironmentVariable(name, value) for name, value in variables.items()),
        *(
            Node(
                package="reach_monitor",
                executable=name,
                name=name,
                namespace=given["namespace"],
                parameters=[given["params_file"], common | extra],
                output="screen",
            )
            for name, extra in extras.items()
        ),
        TimerAction(
            period=float(given["delay"]),
            actions=[
                ExecuteProcess(
                    cmd=[*play, "-x", ".*/reach_monitor/.*"], output="screen", on_exit=Shutdown()
                )
            ],
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    defaults = PathJoinSubstitution([FindPackageShare("reach_monitor"), "config", "robot.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("problem", description="Path of the problem file."),
            DeclareLaunchArgument("bag", description="Path of the bag."),
            DeclareLaunchArgument("params_file", default_value=defaults, description="Parameters."),
            DeclareLaunchArgument("namespace", default_value="", description="As in the bag."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Of playback."),
            DeclareLaunchArgument("delay", default_value="6.0", description="Seconds to start up."),
            DeclareLaunchArgument("domain_id", default_value="232", description="ROS_DOMAIN_ID."),
            OpaqueFunction(function=start),
        ]
    )
