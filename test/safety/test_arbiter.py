import math
from dataclasses import replace

import pytest

from reach_monitor import load_problem
from reach_monitor.safety.arbiter import Arbiter, Cause, Driver
from reach_monitor.safety.clock import Pauses
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.safety.verdict import Reason, Verdict
from support.estimates import estimate

COMMAND, STOP = (0.5, 0.1), (0.0, 0.0)


def safe(now, **changes):
    box = {"command_lower": (0.4, -0.2), "command_upper": (0.6, 0.2)}
    verdict = Verdict(now, Reason.SAFE, "", controls=("speed", "turn"), expiry=now + 0.15, **box)
    return replace(verdict, **changes)


def serve(arbiter, start, end):
    """Safe verdicts and good commands at 16 Hz; returns each decision."""
    decisions = []
    for k in range(round((end - start) * 16) + 1):
        now = start + k / 16
        arbiter.observe_verdict(safe(now), now)
        arbiter.observe_command(COMMAND, now)
        decisions.append(arbiter.decide(now))
    return decisions


@pytest.fixture
def arbiter(write):
    return Arbiter(load_problem(write.demo()), ArbiterSettings())


@pytest.fixture
def driving(arbiter):
    assert serve(arbiter, 0, 1)[-1].command == COMMAND
    return arbiter


def assert_falls_back(arbiter, now, cause):
    decision = arbiter.decide(now)
    assert (decision.driver, decision.cause, decision.command) == (Driver.FALLBACK, cause, STOP)


def test_monitor_that_never_spoke_selects_fallback(arbiter):
    arbiter.observe_command(COMMAND, 0)
    assert_falls_back(arbiter, 0, Cause.NO_VERDICT)


def test_expired_verdict_selects_fallback(driving):
    assert driving.decide(1.149).driver == Driver.POLICY
    assert_falls_back(driving, 1.15, Cause.VERDICT_EXPIRED)


def test_verdict_from_the_future_selects_fallback(driving):
    driving.observe_verdict(safe(2), 1)
    assert_falls_back(driving, 1, Cause.VERDICT_EXPIRED)


def test_clock_that_jumps_back_drops_all_state(driving):
    assert driving.decide(0.999).driver == Driver.POLICY
    assert_falls_back(driving, 0.9, Cause.NO_VERDICT)


def test_unsafe_verdict_selects_fallback_at_once(driving):
    driving.observe_verdict(safe(1, reason=Reason.LOOK_AHEAD), 1)
    assert_falls_back(driving, 1, Cause.VERDICT_UNSAFE)


@pytest.mark.parametrize("command", [(0.61, 0), (0.5, -0.21), (math.nan, 0), (0.5,)])
def test_command_outside_the_box_selects_fallback(driving, command):
    driving.observe_command(command, 1)
    assert_falls_back(driving, 1, Cause.COMMAND_NOT_CERTIFIED)


@pytest.mark.parametrize(
    "changes",
    [{"controls": ("turn", "speed")}, {"command_lower": ()}, {"command_upper": (math.nan, 1)}],
)
def test_malformed_verdict_covers_nothing(driving, changes):
    driving.observe_verdict(safe(1, **changes), 1)
    assert_falls_back(driving, 1, Cause.COMMAND_NOT_CERTIFIED)


def test_silent_policy_selects_fallback(driving):
    driving.observe_verdict(safe(1.6), 1.6)
    assert_falls_back(driving, 1.6, Cause.NO_COMMAND)


@pytest.mark.parametrize("gap", [0.0625, 0.25])
def test_policy_gets_the_robot_back_only_after_the_recovery_time(driving, gap):
    if gap < 0.15:
        driving.observe_verdict(safe(1, reason=Reason.LOOK_AHEAD), 1)
    causes = [decision.cause for decision in serve(driving, 1 + gap, 1.5 + gap)]
    assert causes == [Cause.RECOVERING] * 8 + [Cause.CERTIFIED]


def arbiter_of(write, settings=None, **changes):
    return Arbiter(load_problem(write.demo(**changes)), ArbiterSettings(**settings or {}))


def test_fallback_follows_the_state_and_goes_on_braking_when_estimates_end(write):
    arbiter = arbiter_of(write, robot__fallback__speed="-v", constants__lag=2)
    assert arbiter.decide(10).command == STOP
    arbiter.observe(estimate(v=0.4), 10)
    speeds = [arbiter.decide(10 + k / 40).command[0] for k in range(240)]
    assert speeds[0] == -0.4
    assert speeds[8] > -0.39
    assert -0.2 < speeds[40] < -0.1
    assert abs(speeds[-1]) < 0.01


def test_external_fallback_is_held_to_its_bounds(write):
    arbiter = arbiter_of(write, robot__fallback={"speed": [-0.2, -0.1], "turn": [-1, 1]})
    for sent, expected in (((-0.15, 3), (-0.15, 1)), ((math.nan, 0.5), (-0.1, 0.5))):
        arbiter.observe_command(sent, 0, Driver.FALLBACK)
        assert arbiter.decide(0).command == expected
    assert arbiter.decide(1).command == (-0.1, 0)


def test_operator_overrides_until_falling_silent(driving):
    driving.observe_verdict(safe(1, reason=Reason.LOOK_AHEAD), 1)
    driving.observe_command((-0.3, 0.0), 1, Driver.OPERATOR)
    assert (driving.decide(1.2).driver, driving.decide(1.2).command) == (Driver.OPERATOR, (-0.3, 0))
    assert_falls_back(driving, 1.6, Cause.VERDICT_UNSAFE)
    driving.observe_command((math.nan, 0.0), 1.6, Driver.OPERATOR)
    assert_falls_back(driving, 1.6, Cause.VERDICT_UNSAFE)


def test_latch_holds_from_the_first_intervention_until_its_release(write):
    arbiter = arbiter_of(write, {"latch": True})
    assert_falls_back(arbiter, 0, Cause.NO_VERDICT)
    assert serve(arbiter, 0, 1)[-1].driver == Driver.POLICY
    assert serve(arbiter, 2, 4)[-1].cause == Cause.LATCHED
    assert arbiter.release_latch()
    assert serve(arbiter, 4, 5)[-1].driver == Driver.POLICY


def test_unchanging_fallback_is_muted_after_stop_pub_timeout(write):
    arbiter = arbiter_of(write, {"stop_pub_timeout": 1})
    assert [arbiter.decide(now).is_muted for now in (0, 0.9, 1.1)] == [False, False, True]
    serve(arbiter, 2, 3)
    assert not arbiter.decide(4).is_muted


def test_paused_clock_keeps_no_verdict_alive(driving):
    pauses = Pauses(0.5)
    causes = [driving.decide(1, pauses.is_paused(1, wall)).cause for wall in (0, 0.4, 0.6)]
    assert causes == [Cause.CERTIFIED, Cause.CERTIFIED, Cause.CLOCK_PAUSED]
