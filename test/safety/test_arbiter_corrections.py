"""The arbiter where verdicts are about the command that the monitor heard."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reach_monitor import load_problem
from reach_monitor.safety.arbiter import Arbiter, Cause, Driver
from reach_monitor.safety.clock import Pacer
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.safety.verdict import Reason, Verdict
from support.problems import RELEASED, template


def arbiter_of(folder, intervention="steer", **settings):
    problem = load_problem(template("diff_drive", folder, False, robot__intervention=intervention))
    return Arbiter(problem, ArbiterSettings(**settings))


def serve(arbiter, now, reason=None, box=((0, 0), (0.3, 0.3)), command=None):
    if command:
        arbiter.observe_command(command, now)
    if reason is not None:
        fields = {"command_lower": box[0], "command_upper": box[1], "expiry": now + 0.15}
        arbiter.observe_verdict(
            Verdict(now, reason, "Why.", controls=("speed", "turn"), **fields), now
        )
    return arbiter.decide(now)


def test_correction_says_what_was_asked_and_sent_and_costs_no_recovery_time(tmp_path):
    arbiter = arbiter_of(tmp_path)
    decision = serve(arbiter, 1, Reason.CORRECTING, ((0.1, 0.5), (0.1, 0.5)), (0.3, 0))
    assert (decision.driver, decision.command) == (Driver.CORRECTED, (0.1, 0.5))
    assert decision.text == "Asked for speed 0.3, turn 0. Sent speed 0.1, turn 0.5. Why."
    assert serve(arbiter, 1.05, Reason.STOP_UNPROVEN).driver == Driver.FALLBACK
    assert serve(arbiter, 1.1, Reason.SAFE).driver == Driver.POLICY
    serve(arbiter, 1.15, Reason.NO_SCAN)
    assert serve(arbiter, 1.2, Reason.SAFE).cause == Cause.RECOVERING


@pytest.mark.parametrize(
    ("intervention", "late"), [("steer", Driver.CORRECTED), ("stop", Driver.FALLBACK)]
)
def test_new_command_waits_two_cycles_for_its_verdict(tmp_path, intervention, late):
    arbiter = arbiter_of(tmp_path, intervention)
    serve(arbiter, 1, Reason.SAFE, command=(0.2, 0.2))
    waiting = serve(arbiter, 1.01, command=(0.5, 0))
    assert (waiting.driver, waiting.command) == (Driver.POLICY, (0.2, 0.2))
    assert serve(arbiter, 1.12, Reason.SAFE).driver == late


def test_joystick_that_was_let_go_drives_again_at_once(tmp_path):
    arbiter = arbiter_of(tmp_path, "stop")
    serve(arbiter, 1, Reason.SAFE, command=(0.2, 0))
    for step in range(1, 40):
        decision = serve(arbiter, 1 + step / 20, Reason.SAFE if step < 20 else Reason.NO_COMMAND)
    assert decision.driver == Driver.FALLBACK
    assert serve(arbiter, 3, Reason.SAFE, command=(0.2, 0)).driver == Driver.POLICY


def test_latch_holds_after_the_fallback_but_not_after_a_correction(tmp_path):
    arbiter = arbiter_of(tmp_path, latch=True)
    serve(arbiter, 1, Reason.CORRECTING, command=(0.6, 0))
    assert serve(arbiter, 1.05, Reason.SAFE, command=(0.1, 0)).driver == Driver.POLICY
    serve(arbiter, 1.1, Reason.TOO_CLOSE)
    assert serve(arbiter, 1.15, Reason.SAFE).cause == Cause.LATCHED


def test_new_goal_costs_at_most_a_stop_with_its_own_reason_and_no_recovery_time():
    arbiter = Arbiter(load_problem(RELEASED / "robot.yaml"), ArbiterSettings())
    for step in range(20):
        serve(arbiter, step / 20, Reason.SAFE, command=(0.2, 0.2))
    arbiter.observe_inputs([1, 2], "odom", 0.96)
    assert serve(arbiter, 0.97, command=(0.2, -1)).command == (0.2, 0.2)
    assert serve(arbiter, 1.08, Reason.SAFE).cause == Cause.NEW_GOAL
    assert serve(arbiter, 1.1, Reason.SAFE, ((0, -1), (1, 1))).command == (0.2, -1)
    for time in (1.2, 1.3):
        serve(arbiter, time, Reason.SAFE, command=(0.2, 0.2))
        arbiter.observe_inputs([1, 2], "odom", time)
    assert serve(arbiter, 1.31, command=(0.2, -1)).cause == Cause.COMMAND_NOT_CERTIFIED


def test_commands_start_at_most_two_cycles_per_period():
    pacer = Pacer(0.05)
    assert sum(pacer.takes_command(k / 1000 + k * 1e-9) for k in range(1000)) == 40
    assert not pacer.takes_estimate(1.0)


VALUES = st.sampled_from([0, 0.1, 0.1, 0.3, 0.3, 0.7, -2.0, math.nan, math.inf])
PAIRS = st.tuples(VALUES, VALUES)
EVENTS = st.tuples(
    st.sampled_from([0.01, 0.01, 0.05, 0.2]),
    st.sampled_from([None] * 10 + [Reason.SAFE, Reason.CORRECTING] * 20 + list(Reason)),
    st.tuples(st.just((0, 0)) | PAIRS, PAIRS),
    st.none() | PAIRS,
)


@pytest.mark.parametrize("intervention", ["stop", "steer"])
def test_every_command_is_in_a_live_box_or_is_the_fallback(tmp_path, intervention):
    problem, drivers = arbiter_of(tmp_path, intervention).problem, []

    @given(st.lists(EVENTS, min_size=10, max_size=40))
    def check(events):
        arbiter, now, live, asked = Arbiter(problem, ArbiterSettings(recovery_time=0)), 1, None, ()
        for wait, reason, box, command in events:
            now, asked = now + wait, command or asked
            live = live if reason is None else (now, reason, box)
            decision = serve(arbiter, now, reason, box, command)
            drivers.append(decision.driver)
            if decision.driver == Driver.FALLBACK:
                assert decision.command == (0, 0)
                continue
            stamp, reason, (lower, upper) = live
            assert now < stamp + 0.15
            assert reason in (Reason.SAFE, Reason.ESCAPING, Reason.CORRECTING)
            assert all(map(math.isfinite, (*asked, *decision.command)))
            assert all(a <= x <= b for a, x, b in zip(lower, decision.command, upper, strict=True))

    check()
    assert drivers.count(Driver.POLICY) > 20
    assert (drivers.count(Driver.CORRECTED) > 20) == (intervention == "steer")
