"""What gazebo.launch.py would start. Gazebo itself is not needed."""

import runpy
import shlex
from pathlib import Path

import pytest

from support.problems import ROOT

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")
pytest.importorskip("launch_ros", reason="needs launch_ros, which has no wheel")

from launch import LaunchContext
from launch.actions import IncludeLaunchDescription
from launch_ros.actions import Node


@pytest.mark.parametrize(
    ("guard", "headless", "guards", "options"),
    [
        ("true", "false", ["monitor", "arbiter"], []),
        ("false", "true", [], ["-s", "--headless-rendering"]),
    ],
)
def test_arguments_choose_the_nodes_and_the_window(guard, headless, guards, options):
    context = LaunchContext()
    context.launch_configurations.update(guard=guard, headless=headless, domain_id="232")
    actions = runpy.run_path(str(ROOT / "launch" / "gazebo.launch.py"))["start"](context)
    nodes = [action.node_executable for action in actions if isinstance(action, Node)]
    assert nodes == ["parameter_bridge", "policy", *guards]
    (gazebo,) = (action for action in actions if isinstance(action, IncludeLaunchDescription))
    *flags, world = shlex.split(dict(gazebo.launch_arguments)["gz_args"])
    assert flags == ["-r", *options]
    assert Path(world).is_file()
