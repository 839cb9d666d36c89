"""Lookups in the tf tree."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from reach_monitor.safety.state.transform_history import MOST_SAMPLES, TransformHistory
from reach_monitor.safety.state.transforms import MOST_FRAMES, Transform, Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason
from support.frames import link


def tree(*moving, static=(), now=10.0):
    transforms = Transforms(timeout=0.5)
    transforms.observe(static, True, now)
    transforms.observe(moving, False, now)
    return transforms


def refusal(query, *arguments, **options):
    with pytest.raises(CannotCertify) as raised:
        query(*arguments, **options)
    return raised.value


@pytest.mark.parametrize("seed", range(5))
def test_lookup_across_a_moving_tree_agrees_with_scipy(seed):
    random, transforms, poses = np.random.default_rng(seed), tree(), [np.eye(4)]
    share = random.uniform()
    for child in range(1, 8):
        parent, pose = random.integers(child), np.eye(4)
        turns, places = Rotation.from_quat(random.normal(size=(2, 4))), random.normal(size=(2, 3))
        for k in random.permutation(2):
            values = tuple(places[k]), tuple(turns[k].as_quat())
            transforms.observe(
                [Transform(10 + k / 4, f"/{parent}", f"{child}", *values)], False, 10
            )
        pose[:3, :3] = Slerp([0, 1], turns)(share).as_matrix()
        pose[:3, 3] = places[0] + share * (places[1] - places[0])
        poses.append(poses[parent] @ pose)
    for target, source in random.integers(8, size=(20, 2)):
        found = transforms.lookup(f"{target}", f"{source}", 10 + share / 4)
        np.testing.assert_allclose(poses[target] @ found, poses[source], atol=1e-9)


def test_post_dated_transform_holds_from_its_arrival_until_after_its_stamp():
    transforms = tree(link("map", "odom", x=1, stamp=11))
    assert [transforms.planar("map", "odom", stamp).x for stamp in (9.9, 11.5)] == [1, 1]
    for stamp in (9, 11.6):
        assert refusal(transforms.lookup, "map", "odom", stamp).reason == Reason.STALE_TRANSFORM
    transforms.observe([link("map", "odom", x=3, stamp=11.2)], False, 10.2)
    assert transforms.lookup("map", "odom", 10.2, newest=True)[0, 3] == 3
    assert "'odom' to 'map'" in refusal(transforms.lookup, "map", "odom", 11.8, newest=True).text


def test_moving_link_is_not_guessed_beyond_its_samples_or_across_a_gap():
    transforms = tree(*(link("base", "arm", x=t, stamp=t) for t in (8, 9.8, 9.9)))
    assert transforms.planar("base", "arm", 9.9).x == 9.9
    for stamp in (7.9, 8.1, 9.95):
        assert refusal(transforms.lookup, "base", "arm", stamp).reason == Reason.STALE_TRANSFORM


@pytest.mark.parametrize("bad", [1.7e9, 16.0, -100.0, math.nan])
@pytest.mark.parametrize("order", [1, -1])
def test_one_stamp_from_another_clock_neither_hides_nor_outlives_the_others(bad, order):
    transforms = tree(*[link("map", "odom", x=1), link("map", "odom", x=9, stamp=bad)][::order])
    for newest in (False, True):
        assert transforms.lookup("map", "odom", 10.1, newest)[0, 3] == 1
        assert (
            refusal(transforms.lookup, "map", "odom", 11, newest).reason == Reason.STALE_TRANSFORM
        )


def test_publisher_on_another_clock_is_named():
    transforms = tree(link("map", "odom", stamp=1.7e9))
    assert "use_sim_time" in refusal(transforms.lookup, "map", "odom", 10, newest=True).text


@pytest.mark.parametrize("now", [1.0, 3610.0])
def test_clock_jump_keeps_only_what_is_static(now):
    transforms = tree(link("odom", "base", x=1), static=[link("base", "laser", x=0.5)])
    if now < 10:
        transforms.forget()
    refusal(transforms.lookup, "odom", "laser", now)
    transforms.observe([link("odom", "base", x=2, stamp=now)], False, now)
    assert transforms.planar("odom", "laser", now).x == 2.5


def test_frame_with_two_parents_spoils_only_the_paths_through_it():
    static = [link("footprint", "base"), link("base", "laser", x=1)]
    transforms = tree(link("odom", "base"), static=static)
    assert transforms.planar("base", "laser", 10).x == 1
    for target in ("odom", "footprint"):
        error = refusal(transforms.lookup, target, "laser", 10)
        assert error.reason == Reason.INVALID_TRANSFORM
        assert "'base' the parents 'footprint' and 'odom'" in error.text


def test_frame_may_be_handed_to_another_parent():
    transforms = tree(link("table", "box"))
    transforms.observe([link("gripper", "box", x=1, stamp=13)], False, 13)
    assert transforms.planar("gripper", "box", 13).x == 1


@pytest.mark.parametrize(
    ("links", "reason", "words"),
    [
        ([link("c", "b")], Reason.WRONG_FRAME, "from 'b' to 'a'"),
        ([link("a", "b"), link("b", "a")], Reason.INVALID_TRANSFORM, "loop through 'a', 'b'"),
        ([link("a", "b"), link("b", "b")], Reason.INVALID_TRANSFORM, "loop through 'b'"),
        ([link("a", "b", roll=0.1)], Reason.INVALID_TRANSFORM, "'b' is tilted by 5.7 degrees in"),
        ([link("a", "b", x=math.nan)], Reason.INVALID_TRANSFORM, "from 'b' to 'a' needs"),
        ([link("a", "b")._replace(rotation=(0,) * 4)], Reason.INVALID_TRANSFORM, "quaternion"),
        ([link("a", "b", stamp=9)], Reason.STALE_TRANSFORM, "from 'b' to 'a' is stamped 9.000"),
    ],
)
def test_unusable_transform_is_refused_by_name(links, reason, words):
    error = refusal(tree(*links).planar, "a", "b", 10)
    assert (error.reason, words in error.text) == (reason, True)


def test_memory_is_bounded_and_silent_frames_make_room():
    history = TransformHistory(link("a", "b"), False, 10, 0.5)
    for k in range(3 * MOST_SAMPLES):
        history.add(link("a", "b", stamp=10 + k * 1e-4), 10)
    assert len(history.samples) == MOST_SAMPLES
    transforms = tree(*(link("camera", f"tag_{k}") for k in range(MOST_FRAMES + 1)))
    assert not transforms.connects("camera", f"tag_{MOST_FRAMES}")
    transforms.observe([link("map", "odom", stamp=30)], False, 30)
    assert transforms.connects("map", "odom")
    assert not transforms.connects("camera", "tag_0")


def test_kept_route_follows_every_change_of_the_tree():
    transforms = tree(static=[link("base", "mast", x=1), link("mast", "laser", x=2)])
    transforms.lookup("base", "laser", 10)[0, 3] = 99
    transforms.lookup("base", "laser", 10)[0, 3] = 99
    assert transforms.planar("base", "laser", 10).x == 3
    transforms.observe([link("base", "mast", x=4)], True, 10)
    assert transforms.planar("base", "laser", 10).x == 6
    for now in (10, 10.1):
        transforms.observe([link("base", "mast", x=now, stamp=now)], False, now)
        assert transforms.planar("base", "laser", now).x == now + 2
    transforms.observe([link("cart", "mast", stamp=10.1)], False, 10.1)
    assert refusal(transforms.lookup, "base", "laser", 10.1).reason == Reason.INVALID_TRANSFORM
    transforms.observe([link("base", "mast", stamp=13)], False, 13)
    assert transforms.planar("base", "laser", 13).x == 2
    transforms.forget()
    assert not transforms.connects("base", "laser")
