"""Plays a bag through the live monitor and arbiter, on loopback and in a ROS domain of its own.

It needs Jazzy or later: Humble's `ros2 bag play` cannot leave topics out.
"""

import sys

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.events.process import ProcessExited
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from reach_monitor.problem.errors import ProblemError
from reach_monitor.ros.launching import checked_files, isolated, own_node, user_path


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    problem, parameters = checked_files(given)
    bag = user_path(given["bag"])
    namespace = given["namespace"]
    delay = float(given["delay"])
    if not bag.exists():
        raise ProblemError(f"{bag}: there is no such bag. Check the argument 'bag'.")
    # The monitor hears the recorded commands, which are what moved the robot.
    extras = {"monitor": {}, "arbiter": {"command_topic": "reach_monitor/replayed_cmd_vel"}}
    play = ["ros2", "bag", "play", str(bag), "--clock", "200", "--rate", given["rate"]]
    player = ExecuteProcess(
        cmd=[*play, "-x", ".*/reach_monitor/.*"], output="screen", on_exit=finish
    )

    def play_when_ready(event: ProcessExited, context: LaunchContext) -> Action:
        if context.is_shutdown or event.returncode:
            return finish(event, context)
        return TimerAction(period=delay, actions=[player])

    wait = [sys.executable, "-m", "reach_monitor.ros.wait_for_guard", "--ros-args"]
    return [
        *isolated(given["domain_id"]),
        *(
            own_node(
                name, problem, [parameters], {"use_sim_time": True} | extra, namespace=namespace
            )
            for name, extra in extras.items()
        ),
        ExecuteProcess(
            cmd=[*wait, "-r", f"__ns:=/{namespace.strip('/')}"],
            on_exit=play_when_ready,
        ),
    ]


def finish(event: ProcessExited, context: LaunchContext) -> Action:
    if event.returncode and not context.is_shutdown:
        raise ProblemError(f"{event.process_name} has failed. Its message is above.")
    return Shutdown()


def generate_launch_description() -> LaunchDescription:
    defaults = PathJoinSubstitution([FindPackageShare("reach_monitor"), "config", "robot.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("problem", description="Path of the problem file."),
            DeclareLaunchArgument("bag", description="Path of the bag."),
            DeclareLaunchArgument("params_file", default_value=defaults, description="Parameters."),
            DeclareLaunchArgument("namespace", default_value="", description="As in the bag."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Of playback."),
            DeclareLaunchArgument(
                "delay", default_value="0.0", description="Seconds after start-up."
            ),
            DeclareLaunchArgument("domain_id", default_value="232", description="ROS_DOMAIN_ID."),
            OpaqueFunction(function=start),
        ]
    )
