"""The demo's robot in Gazebo Harmonic, on loopback and in a ROS domain of its own."""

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

from reach_monitor.offline.templates import DATA
from reach_monitor.ros.processes import isolation

GAZEBO = Path(__file__).resolve().parents[1] / "gazebo"
SWITCH = ["true", "false"]


def start(context: LaunchContext) -> list[Action]:
    chosen = context.launch_configurations
    is_guarded, domain = chosen["guard"] == "true", chosen["domain_id"]
    # The lidar renders, so a server without a display needs --headless-rendering.
    options = ["-s", "--headless-rendering"] if chosen["headless"] == "true" else []
    gazebo = PathJoinSubstitution([FindPackageShare("ros_gz_sim"), "launch", "gz_sim.launch.py"])
    variables = isolation() | {"ROS_DOMAIN_ID": domain}
    return [
        *(SetEnvironmentVariable(name, value) for name, value in variables.items()),
        AppendEnvironmentVariable("GZ_SIM_RESOURCE_PATH", str(GAZEBO / "models")),
        LogInfo(
            msg=f"To watch, set ROS_DOMAIN_ID={domain} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"
        ),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(gazebo),
            launch_arguments=[
                ("gz_args", shlex.join(["-r", *options, str(GAZEBO / "world.sdf")])),
                ("on_exit_shutdown", "true"),
            ],
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": str(GAZEBO / "bridge.yaml")}],
            output="screen",
        ),
        *(
            Node(
                package="reach_monitor",
                executable=name,
                name=name,
                parameters=[{"problem": str(DATA / "gazebo.yaml"), "use_sim_time": True}],
                remappings=[] if is_guarded else [("cmd_vel_policy", "cmd_vel")],
                output="screen",
            )
            for name in ["policy"] + ["monitor", "arbiter"] * is_guarded
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "guard", default_value="true", choices=SWITCH, description="Monitor and arbiter."
            ),
            DeclareLaunchArgument(
                "headless", default_value="false", choices=SWITCH, description="No window."
            ),
            DeclareLaunchArgument("domain_id", default_value="232", description="ROS_DOMAIN_ID."),
            OpaqueFunction(function=start),
        ]
    )
