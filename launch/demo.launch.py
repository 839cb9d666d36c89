"""One of the demo's runs, on loopback and in a ROS domain of its own."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from reach_monitor.ros.launching import isolated, own_node
from reach_monitor.simulation.scenario import DEMO_SCENARIOS

SCENARIOS = {scenario.name: scenario for scenario in DEMO_SCENARIOS}


def start(context: LaunchContext) -> list[Action]:
    scenario = SCENARIOS[context.launch_configurations["scenario"]]
    extras = {"simulator": {"start": list(scenario.start), **scenario.simulator}}
    names = ["simulator", "policy"]
    if scenario.is_guarded:
        names += ["monitor", "arbiter"]
    remappings = [] if scenario.is_guarded else [("cmd_vel_policy", "cmd_vel")]
    return [
        *isolated(context.launch_configurations["domain_id"]),
        *(
            own_node(name, scenario.problem, [], extras.get(name), remappings=remappings)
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
