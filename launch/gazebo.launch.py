"""A guarded robot in Gazebo Harmonic, on loopback, in a ROS domain and a partition of its own."""

import os
import shlex
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    AppendEnvironmentVariable,
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.problem.templates import DATA
from reach_monitor.ros.launching import checked_files, isolated, own_node, user_path

SHARE = Path(__file__).resolve().parents[1]
GAZEBO = SHARE / "gazebo"
SWITCH = ["true", "false"]
SIM_TIME = {"use_sim_time": True}


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    problem, parameters = checked_files(given)
    world, bridge = (existing(given, name) for name in ("world", "bridge"))
    # The lidar renders, so a server without a display needs --headless-rendering.
    options = ["-s", "--headless-rendering"] if given["headless"] == "true" else []
    gazebo = PathJoinSubstitution([FindPackageShare("ros_gz_sim"), "launch", "gz_sim.launch.py"])
    # Gazebo has a transport of its own, which ROS's variables do not confine.
    transport = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"reach_monitor_{os.getpid()}"}
    guard = ["monitor", "arbiter"] if given["guard"] == "true" else []
    return [
        *isolated(given["domain_id"]),
        *(SetEnvironmentVariable(*pair) for pair in transport.items()),
        LogInfo(msg=f"For gz, set {' '.join(map('='.join, transport.items()))}"),
        AppendEnvironmentVariable("GZ_SIM_RESOURCE_PATH", str(GAZEBO / "models")),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(gazebo),
            launch_arguments=[
                ("gz_args", shlex.join(["-r", *options, str(world)])),
                ("on_exit_shutdown", "true"),
            ],
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": str(bridge)}],
            output="screen",
        ),
        *policy(given["policy"], problem, parameters, bool(guard)),
        *(own_node(name, problem, [parameters], SIM_TIME) for name in guard),
    ]


def existing(given: dict[str, str], name: str) -> Path:
    if not (path := user_path(given[name])).is_file():
        raise ProblemError(f"{path}: there is no such file. Check the argument '{name}'.")
    return path


def policy(choice: str, problem: Path, parameters: Path, is_guarded: bool) -> list[Action]:
    """The actions that start the policy. A user's own node is expected to publish on cmd_vel."""
    if choice == "none":
        return []
    if choice == "network":
        remappings = [] if is_guarded else [("cmd_vel_policy", "cmd_vel")]
        return [own_node("policy", problem, [parameters], SIM_TIME, remappings=remappings)]
    package, _, executable = choice.partition("/")
    if not (package and executable):
        raise ProblemError(f"policy is {quote(choice)}. Use network, none or PACKAGE/EXECUTABLE.")
    return [
        Node(
            package=package,
            executable=executable,
            parameters=[str(parameters), SIM_TIME],
            remappings=[("cmd_vel", "cmd_vel_policy")] if is_guarded else [],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    texts = {
        "problem": (DATA / "gazebo.yaml", "Path of the problem file."),
        "params_file": (SHARE / "config" / "robot.yaml", "Parameters."),
        "world": (GAZEBO / "world.sdf", "An SDF world with the robot in it."),
        "bridge": (GAZEBO / "bridge.yaml", "The topics for ros_gz_bridge."),
        "policy": ("network", "The problem's network; none; or PACKAGE/EXECUTABLE."),
        "domain_id": ("232", "ROS_DOMAIN_ID."),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "guard", default_value="true", choices=SWITCH, description="Monitor and arbiter."
            ),
            DeclareLaunchArgument(
                "headless", default_value="false", choices=SWITCH, description="No window."
            ),
            *(
                DeclareLaunchArgument(name, default_value=str(default), description=text)
                for name, (default, text) in texts.items()
            ),
            OpaqueFunction(function=start),
        ]
    )
