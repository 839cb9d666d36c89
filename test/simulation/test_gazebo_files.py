"""World, robot, bridge and problem file say the same. Gazebo itself is not run."""

import math
import os
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from reach_monitor import load_problem
from reach_monitor.problem.definition import Range
from reach_monitor.problem.plant import Plant
from reach_monitor.problem.templates import DATA
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import MonitorSettings, Settings
from reach_monitor.safety.verdict import Reason
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.ground_truth import GroundTruth
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.gazebo import GAZEBO_WORLD, GUARDS_PROBLEM
from support.problems import ROOT

FOLDER = ROOT / "gazebo"
FILES = [FOLDER / "world.sdf", FOLDER / "models" / "reach_robot" / "model.sdf"]
WORLD, MODEL = (ElementTree.parse(path).getroot()[0] for path in FILES)
DRIVE = MODEL.find("plugin[@name='gz::sim::systems::DiffDrive']")
ODOMETRY = MODEL.find("plugin[@name='gz::sim::systems::OdometryPublisher']")
LIDAR = MODEL.find("link/sensor")
PROBLEM = GAZEBO_WORLD
ROBOT = PROBLEM.robot


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def check_sdf(path):
    tool = shutil.which("ign") or shutil.which("gz")
    if not tool and not os.environ.get("REACH_MONITOR_CI"):
        pytest.skip("needs `ign sdf`: sudo apt install libsdformat-dev ignition-tools")
    environment = os.environ | {"SDF_PATH": str(FOLDER / "models")}
    done = subprocess.run([tool, "sdf", "-k", path], env=environment, capture_output=True)
    lines = (done.stdout + done.stderr).decode().splitlines()
    return "\n".join(
        line for line in lines if "backtrace" not in line
    )  # Debian lacks that library.


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_sdformat_accepts_the_file_without_a_warning(path):
    assert ElementTree.parse(path).getroot().get("version") == "1.9"
    assert check_sdf(path) == "Valid."


def test_sdformat_refuses_a_joint_to_nowhere(tmp_path):
    broken = tmp_path / "model.sdf"
    broken.write_text(FILES[1].read_text().replace("<child>left_wheel", "<child>nothing"))
    assert "nothing" in check_sdf(broken)


def test_world_needs_no_download_and_has_the_systems_that_the_robot_needs():
    assert [uri.text for uri in (*WORLD.iter("uri"), *MODEL.iter("uri"))] == ["model://reach_robot"]
    systems = {plugin.get("name") for plugin in WORLD.findall("plugin")}
    assert systems >= {"gz::sim::systems::Physics", "gz::sim::systems::Sensors"}


def test_obstacles_and_start_are_those_of_the_problem_and_of_the_demo():
    room, pillar = (item.shape for item in ROBOT.obstacles)
    link = WORLD.find("model[@name='pillar']/link")
    assert tuple(numbers(link, "pose")[:2]) == pillar.corners[0]
    assert numbers(link, "collision//radius") == [pillar.radius]
    boxes = {
        wall.get("name"): (np.array(numbers(wall, "pose")[:3]), numbers(wall, "collision//size"))
        for wall in WORLD.findall("model[@name='room']/link")
    }
    upper = {name: center + np.divide(size, 2) for name, (center, size) in boxes.items()}
    lower = {name: center - np.divide(size, 2) for name, (center, size) in boxes.items()}
    assert [upper["west"][0], upper["south"][1]] == pytest.approx(np.min(room.corners, axis=0))
    assert [lower["east"][0], lower["north"][1]] == pytest.approx(np.max(room.corners, axis=0))
    x, y, z, *_, yaw = numbers(WORLD, "include/pose")
    assert [x, y, yaw] == [item.middle for item in PROBLEM.initial[:3]]
    goals = [[item.middle for item in p.inputs.values()] for p in (PROBLEM, GUARDS_PROBLEM)]
    assert np.subtract(*goals) == pytest.approx([x, y])  # Odometry starts at zero.
    assert z + numbers(LIDAR, "pose")[2] < min(corner[2] for corner in upper.values())
    states = np.random.default_rng(0).uniform((-0.8, -0.8, 0, 0, 0), (4.8, 3, 0, 0, 0), (200, 5))
    in_the_demo = GroundTruth(load_problem(DEMO_PROBLEM)).clearances(states)
    assert GroundTruth(PROBLEM).clearances(states) == pytest.approx(in_the_demo)


def test_bridge_joins_the_plugins_topics_to_the_nodes():
    entries = yaml.safe_load((FOLDER / "bridge.yaml").read_text())
    keys = ("gz_topic_name", "gz_type_name", "ros_type_name", "direction")
    odometry = "gz.msgs.Odometry nav_msgs/msg/Odometry GZ_TO_ROS"
    assert len({item["gz_topic_name"] for item in entries}) == len(entries)
    assert {item["ros_topic_name"]: " ".join(item[key] for key in keys) for item in entries} == {
        "/clock": "/clock gz.msgs.Clock rosgraph_msgs/msg/Clock GZ_TO_ROS",
        "odom": f"{DRIVE.findtext('odom_topic')} {odometry}",
        "ground_truth": f"{ODOMETRY.findtext('odom_topic')} {odometry}",
        "/tf": f"{DRIVE.findtext('tf_topic')} gz.msgs.Pose_V tf2_msgs/msg/TFMessage GZ_TO_ROS",
        "scan": f"{LIDAR.findtext('topic')} gz.msgs.LaserScan sensor_msgs/msg/LaserScan GZ_TO_ROS",
        "cmd_vel": f"{DRIVE.findtext('topic')} gz.msgs.Twist {Settings().command_type} ROS_TO_GZ",
    }


def test_sensors_and_body_are_those_of_the_problem():
    assert DRIVE.findtext("frame_id") == ROBOT.frame
    assert DRIVE.findtext("child_frame_id") == Settings().base_frame
    assert numbers(DRIVE, "odom_publish_frequency")[0] * PROBLEM.policy.period >= 1
    assert 1 / numbers(LIDAR, "update_rate")[0] < MonitorSettings().scan_timeout
    x, y, *_, yaw = numbers(LIDAR, "pose")
    assert (x, y, yaw) == ROBOT.scan.mount
    (first,), (last,), (beams,) = (
        numbers(LIDAR, f".//{key}") for key in ("min_angle", "max_angle", "samples")
    )
    assert (last - first) / (beams - 1) * beams == pytest.approx(math.tau)
    assert numbers(MODEL, "link/collision[@name='chassis']//radius") == [ROBOT.footprint.radius]


def test_drive_fits_its_wheels_and_the_problems_accelerations():
    for key, side in (("left_joint", 1), ("right_joint", -1)):
        child = MODEL.findtext(f"joint[@name='{DRIVE.findtext(key)}']/child")
        wheel = MODEL.find(f"link[@name='{child}']")
        assert numbers(wheel, "pose")[1] == side * numbers(DRIVE, "wheel_separation")[0] / 2
        assert numbers(wheel, "collision//radius") == numbers(DRIVE, "wheel_radius")
    for end, command in (("min", -9.0), ("max", 9.0)):
        rates = Plant(PROBLEM)(np.zeros(5), np.full(2, command), {"push": 0.0, "twist": 0.0})
        limits = [numbers(DRIVE, f"{end}_{kind}_acceleration")[0] for kind in ("linear", "angular")]
        assert rates[3:] == pytest.approx(limits)


def test_mujoco_has_the_same_robot():
    mujoco = ElementTree.parse(DATA / "mujoco.xml")
    chassis, tyre = mujoco.find(".//geom[@name='chassis']"), mujoco.find(".//default/geom")
    assert numbers(MODEL, "link/inertial/mass") == [float(chassis.get("mass"))]
    assert float(chassis.get("size").split()[0]) == ROBOT.footprint.radius
    assert numbers(DRIVE, "wheel_radius") == [float(tyre.get("size"))]
    place = mujoco.find(".//body[@name='left_wheel']").get("pos").split()
    assert numbers(MODEL, "link[@name='left_wheel']/pose")[:3] == list(map(float, place))
    torque = mujoco.find("default/velocity").get("forcerange").split()[1]
    assert numbers(MODEL, "joint//effort") == [float(torque)]


class RampingRobot(SimulatedRobot):
    """Velocities that go straight to the command at DiffDrive's limits, without a lag."""

    def _move(self):
        limits = [numbers(DRIVE, f"max_{kind}_acceleration")[0] for kind in ("linear", "angular")]
        most = self._step * np.array(limits)
        v, omega = self.state[3:] + (self._control - self.state[3:]).clip(-most, most)
        velocity = [v * math.cos(self.state[2]), v * math.sin(self.state[2]), omega]
        return np.array([*(self.state[:3] + self._step * np.array(velocity)), v, omega])


@pytest.mark.parametrize("seed", range(2))
def test_problem_explains_a_ramping_drive_and_steers_it_round_the_pillar(seed):
    robot = RampingRobot(
        PROBLEM, SimulatorSettings(noise=0.3, seed=seed), [0.0, 0.1, 0.0, 0.0, 0.0], 0.0
    )
    monitor, reasons, states = Monitor(GUARDS_PROBLEM, MonitorSettings()), set(), []
    for tick in drive(robot, PolicyRunner(PROBLEM, Settings()), monitor):
        states.append(robot.state)
        if tick.cycle:
            assert tick.cycle.model_mismatch is None
            reasons.add(tick.cycle.verdict.reason)
        if tick.now > 15 or math.dist(robot.state[:2], (4, 0)) < 0.2:
            break
    assert {Reason.SAFE, Reason.CORRECTING} <= reasons
    assert math.dist(robot.state[:2], (4, 0)) < 0.2
    assert GroundTruth(PROBLEM).clearances(np.array(states)).min() > 0


def test_lidar_problem_is_this_robot_with_the_templates_policy():
    joined, blind, template = (
        yaml.safe_load((DATA / f"{name}.yaml").read_text())
        for name in ("gazebo_lidar", "gazebo", "lidar")
    )
    assert joined.pop("definitions").items() <= template["definitions"].items()
    del blind["definitions"]
    blind["robot"]["cycle"] = template["robot"]["cycle"]
    assert joined == blind | {"policy": template["policy"], "inputs": joined["inputs"]}


def test_lidar_policy_takes_a_ramping_drive_round_the_pillar():
    problem, start = load_problem(DATA / "gazebo_lidar.yaml"), [0.0, 0.1, 0.0, 0.0, 0.0]
    goal = np.add(start[:2], [item.middle for item in problem.inputs.values()])
    inputs = {name: Range(x, x) for name, x in zip(problem.inputs, goal.tolist(), strict=True)}
    problem = replace(problem, inputs=inputs)  # Odometry is in the world's axes here.
    robot = RampingRobot(PROBLEM, SimulatorSettings(noise=0.3), start, 0.0)
    truth, reasons, states = GroundTruth(PROBLEM), [], []
    assert truth.clearances(np.linspace(start, [*goal, 0, 0, 0])).min() < 0
    monitor = Monitor(problem, MonitorSettings())
    for tick in drive(robot, PolicyRunner(problem, Settings()), monitor):
        states.append(robot.state)
        if tick.cycle:
            assert tick.cycle.model_mismatch is None
            reasons.append(tick.cycle.verdict.reason)
        if tick.now > 15 or math.dist(robot.state[:2], goal) < 0.2:
            break
    assert reasons.count(Reason.SAFE) > 0.8 * len(reasons)
    assert math.dist(robot.state[:2], goal) < 0.2
    assert truth.clearances(np.array(states)).min() > 0
