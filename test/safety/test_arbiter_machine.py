"""Any order of events, against a plain statement of the arbiter's promise."""

import math

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from reach_monitor import load_problem
from reach_monitor.safety.arbiter import Arbiter, Driver
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.safety.verdict import Reason, Verdict
from reach_monitor.simulation.scenario import DEMO_PROBLEM

PROBLEM = load_problem(DEMO_PROBLEM)
VALUES = st.sampled_from([0.1, 0.1, 0.1, 0.3, 0.3, 0.7, -2.0, math.nan, math.inf])
REASONS = st.sampled_from([Reason.SAFE] * 40 + list(Reason))


class Guarding(RuleBasedStateMachine):
    forwarded = 0

    @initialize(recovery=st.sampled_from([0, 0, 0.05]), latch=st.booleans())
    def start(self, recovery, latch):
        self.arbiter = Arbiter(PROBLEM, ArbiterSettings(recovery_time=recovery, latch=latch))
        self.now, self.is_paused, self.verdict, self.commands = 100.0, False, None, {}

    @rule(seconds=st.sampled_from([0.01, 0.01, 0.05, 0.2, 1.0, -0.05, -50.0]))
    def tick(self, seconds):
        self.now += seconds
        if seconds < 0:
            self.verdict, self.commands = None, {}

    @rule(is_paused=st.sampled_from([False, False, False, True]))
    def pause(self, is_paused):
        self.is_paused = is_paused

    @rule(reason=REASONS, top=VALUES, age=st.sampled_from([0, 0, 0, 0.1, 0.2, -1]))
    def judge(self, reason, top, age):
        box = {"command_lower": (0.0, 0.0), "command_upper": (top, 0.5)}
        stamp = self.now - age
        self.verdict = Verdict(
            stamp, reason, "", controls=PROBLEM.controls, expiry=stamp + 0.15, **box
        )
        self.arbiter.observe_verdict(self.verdict, self.now)

    @rule(speed=VALUES, turn=VALUES, source=st.sampled_from([Driver.POLICY] * 6 + list(Driver)))
    def command(self, speed, turn, source):
        self.commands[source] = (self.now, (speed, turn))
        self.arbiter.observe_command((speed, turn), self.now, source)

    @rule()
    def serve(self):
        self.judge(Reason.SAFE, 0.3, 0)
        self.command(0.1, 0.1, Driver.POLICY)

    @rule()
    def reset(self):
        self.arbiter.release_latch()

    @invariant()
    def only_certified_commands_or_an_operators_are_forwarded(self):
        decision, verdict = self.arbiter.decide(self.now, self.is_paused), self.verdict
        if decision.driver == Driver.FALLBACK:
            assert decision.command == (0, 0)
            return
        arrival, command = self.commands[decision.driver]
        assert decision.command == command
        assert all(map(math.isfinite, command))
        assert self.now - arrival <= 0.5
        assert not self.is_paused
        if decision.driver == Driver.POLICY:
            Guarding.forwarded += 1
            assert verdict.reason in (Reason.SAFE, Reason.ESCAPING)
            assert verdict.stamp - 0.05 <= self.now < verdict.expiry
            assert 0 <= command[0] <= verdict.command_upper[0]
            assert 0 <= command[1] <= 0.5


def test_arbiter_never_forwards_an_uncertified_command():
    Guarding.TestCase.settings = settings(max_examples=150, stateful_step_count=50)
    Guarding.TestCase().runTest()
    assert Guarding.forwarded > 50
