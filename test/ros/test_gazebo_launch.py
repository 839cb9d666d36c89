"""What gazebo.launch.py would start. Gazebo itself is not needed."""

import os
import runpy
import shlex
from pathlib import Path

import pytest

from reach_monitor.problem.templates import DATA
from support.problems import ROOT

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")
pytest.importorskip("launch_ros", reason="needs launch_ros, which has no wheel")

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, SetEnvironmentVariable
from launch_ros.actions import Node
from launch_ros.utilities import evaluate_parameters


def actions_of(**arguments):
    module, context = runpy.run_path(str(ROOT / "launch" / "gazebo.launch.py")), LaunchContext()
    context.launch_configurations.update(arguments)
    for entity in module["generate_launch_description"]().entities:
        if isinstance(entity, DeclareLaunchArgument):
            entity.execute(context)
    return module["start"](context), context


@pytest.mark.parametrize(
    ("arguments", "nodes", "options"),
    [
        ({}, ["policy", "monitor", "arbiter"], []),
        ({"guard": "false", "headless": "true"}, ["policy"], ["-s", "--headless-rendering"]),
        ({"policy": "my_package/driver"}, ["driver", "monitor", "arbiter"], []),
        ({"policy": "none"}, ["monitor", "arbiter"], []),
    ],
)
def test_arguments_choose_the_nodes_and_the_window(arguments, nodes, options):
    actions, _ = actions_of(**arguments)
    started = [action.node_executable for action in actions if isinstance(action, Node)]
    assert started == ["parameter_bridge", *nodes]
    (gazebo,) = (action for action in actions if isinstance(action, IncludeLaunchDescription))
    *flags, world = shlex.split(dict(gazebo.launch_arguments)["gz_args"])
    assert flags == ["-r", *options]
    assert Path(world).is_file()


def test_gazebos_own_transport_is_on_loopback_in_a_partition_of_this_launch():
    actions, context = actions_of()
    first = next(
        k for k, action in enumerate(actions) if isinstance(action, IncludeLaunchDescription)
    )
    variables = {
        action.name[0].perform(context): action.value[0].perform(context)
        for action in actions[:first]
        if isinstance(action, SetEnvironmentVariable)
    }
    assert variables["GZ_IP"] == "127.0.0.1"
    assert variables["GZ_PARTITION"].endswith(str(os.getpid()))


def test_lidar_problem_goes_to_every_node():
    path = DATA / "gazebo_lidar.yaml"
    actions, context = actions_of(problem=str(path))
    _, *nodes = (action for action in actions if isinstance(action, Node))
    assert [node.node_executable for node in nodes] == ["policy", "monitor", "arbiter"]
    for node in nodes:
        *_, values = evaluate_parameters(context, node._Node__parameters)
        assert values == {"problem": str(path), "use_sim_time": True}
