"""`init --from`, on the kinds of robot that people have."""

import math
from types import SimpleNamespace

import pytest
import yaml

from reach_monitor import load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.problem.templates import DATA
from support.bases import Base, record
from support.command import in_process, strict_json
from support.problems import shared
from support.recordings import TWIST, recording

STAMPED = "geometry_msgs/msg/TwistStamped"
DRIVE = "ackermann_msgs/msg/AckermannDrive"
CAR = [(0, 0, 0), (0.3, 0, 0.3), (1.2, 0, 0.3), (0.8, 0, -0.2), (0, 0, 0.2)]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bag(tmp_path):
    return tmp_path / "bag"


def init(bag, *options):
    """The two files as the guard reads them, and what was said."""
    done = in_process("init", "--from", bag, "--json", *options)
    assert done.returncode == 0, done.stderr
    result = strict_json(done.stdout)
    problem = load_problem(result["problem"])
    parameters = problem.source.path.with_name("robot.params.yaml")
    wiring = read_wiring(parameters)
    return SimpleNamespace(
        **result | {key: " ".join(result[key]) for key in ("found", "guessed", "unknown")},
        document=yaml.safe_load(problem.source.path.read_text()),
        robot=problem.robot,
        arbiter=wiring.arbiter,
        monitor=wiring.monitor,
        sim_time=yaml.safe_load(parameters.read_text())["/**"]["ros__parameters"]["use_sim_time"],
    )


def refusal(*arguments):
    done = in_process("init", *arguments)
    assert done.returncode == 2
    return done.stderr


def assert_replays_safely(bag):
    done = in_process("replay", "robot.yaml", bag, "--min-safe", 0.8)
    assert done.returncode == 0, done.stdout + done.stderr


def test_usual_robot_gets_files_that_check_and_replay_take(bag):
    with recording(bag) as robot:
        robot.usual()
    made = init(bag, "--footprint", 0.17)
    assert (made.template, made.sim_time, made.robot.frame) == ("diff_drive", False, "odom")
    assert made.robot.limits == ((-0.1, 0.4), (-0.8, 0.8))
    assert (made.document["policy"], made.robot.footprint.reach) == (
        {"period": 0.1},
        pytest.approx(0.17),
    )
    assert (made.robot.obstacles, made.robot.inputs, made.network) == ((), {}, None)
    assert (made.arbiter.command_topic, made.arbiter.command_type) == ("/cmd_vel", TWIST)
    assert "'/scan' at 10 Hz, at x 0.1" in made.found
    assert "footprint" not in made.unknown
    assert len(made.next) == 3
    assert_replays_safely(bag)


def test_ros2_control_robot_in_a_namespace_has_its_arbiter_last_in_the_chain(bag):
    with recording(bag) as robot:
        robot.tf()
        robot.odometry("/r1/diff_drive_controller/odom", drift=0.02)
        robot.odometry("/r1/ekf/out")
        robot.odometry("/r1/ground_truth")
        robot.scan("/r1/lidar/scan")
        for topic in ("cmd_vel", "cmd_vel_nav", "cmd_vel_smoothed"):
            robot.command(f"/r1/{topic}")
        for topic in (
            "diff_drive_controller/cmd_vel",
            "diff_drive_controller/cmd_vel_out",
            "twist",
        ):
            robot.command(f"/r1/{topic}", STAMPED)
    made = init(bag)
    assert made.arbiter.command_topic == "/r1/diff_drive_controller/cmd_vel"
    assert (made.arbiter.command_type, made.monitor.odom_topic) == (STAMPED, "/r1/ekf/out")
    assert (made.monitor.tf_topic, made.next[-1].split()[-1]) == ("/tf", "namespace:=/r1")
    assert "'/r1/cmd_vel_nav'" in made.guessed
    assert_replays_safely(bag)


def test_motion_overrules_a_command_topics_name_and_the_user_overrules_both(bag):
    with recording(bag) as robot:
        robot.odometry()
        robot.command("/cmd_vel", scale=0)
        robot.command("/cmd_vel_teleop")
    assert init(bag).arbiter.command_topic == "/cmd_vel_teleop"
    assert (
        init(bag, "b/robot.yaml", "--topic", "cmd_vel=cmd_vel").arbiter.command_topic == "/cmd_vel"
    )
    assert "Use one of '/odom'" in refusal("--from", bag, "c.yaml", "--topic", "odom=/cmd_vel")


def test_guarded_robots_own_topics_are_never_the_bases(bag):
    with recording(bag) as robot:
        robot.odometry()
        robot.command("/cmd_vel", STAMPED, every=1)
        robot.command("/cmd_vel_policy", every=8)
    made = init(bag)
    assert (made.arbiter.command_topic, made.arbiter.policy_command_type) == ("/cmd_vel", TWIST)
    assert (made.document["policy"]["period"], made.arbiter.command_timeout) == (0.4, 1)


def test_several_robots_need_a_namespace(bag):
    with recording(bag) as robot:
        robot.usual("/fleet/a")
        robot.usual("/fleet/b")
    assert "'/fleet/a', '/fleet/b'. Choose one with --namespace" in refusal("--from", bag)
    made = init(bag, "--namespace", "fleet/b")
    assert "/fleet/a" not in made.found + made.guessed
    assert (made.monitor.scan_topic, made.monitor.tf_topic) == ("/fleet/b/scan", "/fleet/b/tf")


@pytest.mark.parametrize(
    ("kind", "field"),
    [(DRIVE, "steering_angle"), (f"{DRIVE}Stamped", "drive.steering_angle"), (TWIST, "angular.z")],
)
def test_car_is_known_by_its_commands_or_its_motion(bag, kind, field):
    with recording(bag, drive=CAR, follow=lambda x: (x[0], 0, x[0] * math.tan(x[2]) / 0.5)) as car:
        car.odometry()
        car.command("/drive", kind)
    made = init(bag)
    assert (made.template, made.robot.command[1]) == ("ackermann", field)
    assert (made.robot.limits, made.arbiter.command_type) == (((0, 1.2), (-0.3, 0.3)), kind)
    constants = made.document["constants"]
    assert constants["front"] + constants["rear"] == pytest.approx(0.5, rel=0.03)
    assert "Whether it may reverse" in made.unknown


@pytest.mark.parametrize(
    ("drive", "gains", "template"),
    [
        ([(0.3, 0, 0), (0, 0.2, 0.5)], (1, 1, 1), "holonomic"),
        ([(0.3, 0, 0), (0, 0.2, 0.5)], (1, 0, 1), "diff_drive"),
        (CAR[:-1], (1, 0, 0.6), "diff_drive"),
    ],
)
def test_kind_of_base_follows_from_what_it_obeyed(bag, drive, gains, template):
    with recording(bag, drive=drive, follow=lambda command: command * gains) as robot:
        robot.odometry()
        robot.command()
    assert init(bag).template == template
    assert init(bag, "holonomic", "b/robot.yaml").document["controls"][1] == "sideways"
    assert init(bag, "lidar", "c/robot.yaml").template == "diff_drive"


def test_amcl_gives_the_pose_and_the_map(bag):
    with recording(bag) as robot:
        robot.usual(localizer=lambda _: 0.0)
        robot.fixes("/initialpose")
        robot.fixes()
        robot.grid()
        robot.grid("/local_costmap/costmap", "odom")
    made = init(bag)
    assert (made.robot.frame, made.monitor.estimate_type) == ("map", "pose")
    assert (made.monitor.pose_topic, made.robot.map.unknown_is_free) == ("/amcl_pose", False)
    assert ("update_min_d" in made.unknown, made.robot.sources) == (True, {})
    assert_replays_safely(bag)


def test_slams_error_covers_its_largest_jump_but_not_a_pose_that_was_set(bag):
    with recording(bag) as robot:
        robot.usual(localizer=lambda t: -2.0 if t < 0.2 else 0.08 * (t > 11.5))
        robot.fixes("/pose")
        robot.grid()
    made = init(bag)
    assert (made.robot.frame, made.monitor.estimate_type) == ("map", "auto")
    assert made.document["robot"]["frames"] == {"odom": {"position_error": 0.1, "yaw_error": 0.02}}
    assert "1 far larger ones are left out" in made.guessed
    assert_replays_safely(bag)


def test_each_sensor_is_taken_once_if_the_guard_can_place_it(bag):
    down = {"pitch": math.pi / 2}
    mounts = {"rear": {"x": -0.4}, "camera": {}, "sonar": {}, "cliff": down, "tilted": down}
    with recording(bag) as robot:
        robot.usual(mounts=mounts)
        robot.scan("/scan_filtered")
        robot.scan("/rear/scan", "rear", every=20)
        robot.scan("/tilted", "tilted")
        robot.blank("/camera/points", "sensor_msgs/msg/PointCloud2", "camera")
        robot.blank("/registered", "sensor_msgs/msg/PointCloud2", "odom")
        robot.blank("/sonar", "sensor_msgs/msg/Range", "sonar")
        robot.blank("/cliff", "sensor_msgs/msg/Range", "cliff")
        robot.blank("/zones", "geometry_msgs/msg/PolygonStamped", "odom")
    made = init(bag)
    assert {source.topic: source.kind for source in made.robot.sources.values()} == {
        "/rear/scan": "scan",
        "/camera/points": "pointcloud",
        "/sonar": "range",
    }
    assert made.robot.sources["rear_scan"].timeout > 2 - 1e-9
    assert made.robot.footprint.reach > 0.4
    for topic in ("/scan_filtered", "/tilted", "/registered", "/cliff"):
        assert f"'{topic}' is not used" in made.guessed
    assert all(words in made.unknown for words in ("'/zones'", "max_height", "robot.footprint"))


@pytest.mark.parametrize(
    ("failed", "value", "inf_is_valid", "bridge", "doubt"),
    [
        ([], 0, True, 0, "as rplidar does"),
        ([5, 50], 0, True, 0.1, ""),
        ([5, 50], math.inf, False, 0.1, ""),
        ([5, *range(50, 150)], math.inf, True, 0, "TAKES IT FOR CLEAR"),
    ],
)
def test_failed_beams_show_the_drivers_habit(bag, failed, value, inf_is_valid, bridge, doubt):
    with recording(bag) as robot:
        robot.odometry()
        robot.scan(failed=failed, value=value)
    made = init(bag)
    assert (made.robot.scan.inf_is_valid, made.robot.scan.bridge) == (inf_is_valid, bridge)
    assert (doubt in made.unknown, "inf_is_valid" in made.unknown) == (True, bool(doubt))
    assert inf_is_valid or in_process("check", "robot.yaml").returncode == 0


def test_cameras_odometry_and_a_lone_costmap(bag):
    with recording(bag) as robot:
        robot.tf(mounts={"camera": {"y": 0.2}})
        robot.odometry(child="camera", every=10)
        robot.grid("/local_costmap/costmap", "odom")
    made = init(bag)
    assert (made.robot.base_frame, made.monitor.estimate_timeout) == ("base_link", 0.63)
    assert [source.kind for source in made.robot.sources.values()] == ["costmap"]


def test_simulated_odometry_alone_says_all_that_is_missing(bag):
    with recording(bag, start=30) as robot:
        robot.odometry()
    made = init(bag)
    assert (made.sim_time, made.template, len(made.next)) == (True, "diff_drive", 2)
    assert all(x in made.unknown for x in ("What the base obeys", "SEES NOTHING", "robot.limits"))
    assert list(made.document["robot"]["obstacles"]) == ["fence"]


@pytest.mark.parametrize(
    "frame",
    ['a"\nfootprint: 9 #', "null", "1e3", "x\u2028y: [", "$(command ls)", "\x1b[2J\U0001f916"],
)
def test_text_from_a_bag_stays_text(tmp_path, frame):
    bag = tmp_path / "a\nformat: 2"
    with recording(bag) as robot:
        robot.odometry(frame=frame, child=frame)
        robot.command(kind=STAMPED)
        robot.scan("/scan\nlatch: true")
    made = init(bag, "--footprint", "[[0.3, 0.2], [-0.3, 0.2], [0, -0.2]]")
    assert (made.robot.frame, made.arbiter.base_frame) == (frame, frame)
    assert (len(made.robot.footprint.corners), made.arbiter.latch) == (3, False)
    assert (made.found + made.guessed + made.unknown).isprintable()


@pytest.mark.parametrize("name", ["robot.yaml", "robot.params.yaml"])
def test_nothing_is_replaced_or_half_written(crash, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert f"{name}: the name is taken" in refusal("--from", crash)
    assert "part of the input" in refusal("--from", crash, crash / "robot.yaml")
    assert "robot.footprint" in refusal("--from", crash, "a.yaml", "--footprint", "-1")
    assert "radius in metres" in refusal("--from", crash, "a.yaml", "--footprint", "0,2")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_bag_without_usable_odometry_is_refused_with_the_cause(tmp_path):
    with recording(tmp_path / "none") as robot:
        robot.command()
    assert "no nav_msgs/msg/Odometry. Record one. The bag has: '/cmd_vel'" in refusal(
        "--from", "none"
    )
    with recording(tmp_path / "poses") as robot:
        robot.twists = [twist * 0 for twist in robot.twists]
        robot.odometry()
    assert "the twist on '/odom' is always 0" in refusal("--from", "poses")


def test_template_alone_is_written_as_before(tmp_path):
    done = in_process("init", "ackermann", "car.yaml", "--json")
    assert strict_json(done.stdout) == {"problem": "car.yaml", "network": "ackermann.onnx"}
    assert (tmp_path / "car.yaml").read_bytes() == (DATA / "ackermann.yaml").read_bytes()
    assert "give --from BAG" in refusal()
    assert "need --from" in refusal("ackermann", "--footprint", 1)


@pytest.mark.parametrize(
    ("name", "sim_time", "top_speed"),
    [
        ("neato_drive_square", False, 0.3),
        ("neato_obstacle_avoider", False, 0.5),
        ("robot_kf", True, 0.6),
        ("turtlebot3_burger", True, 0.4),
        ("turtlebot3_waffle", True, 0.2),
    ],
)
def test_public_bag(name, sim_time, top_speed):
    made = init(shared(f"bags/{name}"))
    assert (made.template, made.sim_time) == ("diff_drive", sim_time)
    assert (made.monitor.odom_topic, made.robot.limits[0][1]) == ("/odom", top_speed)
    assert (bool(made.robot.scan), made.robot.sources) == (name != "robot_kf", {})


@pytest.mark.parametrize("timeout", [math.inf, 0.5])
def test_controller_that_sends_only_changes_is_pointed_out(bag, timeout):
    """A base that stops by itself in the pause shows nothing of the kind."""

    def driver(time):
        return None if 2 < time < 5 else (0.3, 0.2)

    made = init(record(bag, Base(timeout=timeout), driver, 6))
    assert ("drove on for 3 s without a command" in made.unknown) == (timeout == math.inf)
