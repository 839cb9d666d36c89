"""One of the demo's runs, on loopback and in a ROS domain of its own."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, SetEnvironmentVariable
from launch_ros.actions import Node

from reach_monitor.ros.processes import isolation
from reach_monitor.simulation.scenario import DEMO_SCENARIOS

SCENARIOS = {scenario.name: scenario for scenario in DEMO_SCENARIOS}


def start(context: LaunchContext) -> list[Action]:
    scenario = SCENARIOS[context.launch_configurations["scenario"]]
    domain = context.launch_configurations["domain_id"]
    extras = {"simulator": {"start": list(scenario.start), **scenario.simulator}}
    names = ["simulator", "policy"] + ["monitor", "arbiter"] * scenario.is_guarded
    variables = isolation() | {"ROS_DOMAIN_ID": domain}
    return [
        *(SetEnvironmentVariable(name, value) for name, value in variables.items()),
        LogInfo(
            msg=f"To watch, set ROS_DOMAIN_ID={domain} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"
        ),
        *(
            Node(
                package="reach_monitor",
                executable=name,
                name=name,
                parameters=[{"problem": str(scenario.problem), **extras.get(name, {})}],
                remappings=[] if scenario.is_guarded else [("cmd_vel_policy", "cmd_vel")],
                output="screen",
            )
            for name in names
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("scenario", default_value="guarded", choices=list(SCENARIOS)),
            DeclareLaunchArgument("domain_id", default_value="232", description="ROS_DOMAIN_ID."),
            OpaqueFunction(function=start),
        ]
    )
