"""Bags whose clocks misbehave, and replays that judge too little."""

import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.writer import writing_bag
from reach_monitor.replay.replayer import ReplayJob, replay_bag
from support.command import in_process
from support.estimates import estimate
from support.problems import template


def ticks(start, count):
    return [start + k / 20 for k in range(count)]


@pytest.fixture
def problem(tmp_path):
    return template("diff_drive", tmp_path, has_network=False)


def standing(problem, stamps, recorded=None, commands=None, frame="odom"):
    """A bag of a robot at rest. By default, each estimate is followed by a command."""
    recorded = recorded or ticks(5000, len(stamps))
    events = [*zip(recorded, stamps, strict=True)]
    events += [(time + 0.01, None) for time in commands or recorded]
    with writing_bag(problem.with_name("bag"), load_problem(problem)) as bag:
        for time, stamp in sorted(events, key=lambda event: event[0]):
            if stamp is None:
                bag.command((0, 0), time)
            else:
                bag.estimate(estimate(stamp, frame), time)
    return problem.with_name("bag")


def replayed(problem, *times, **options):
    bag = standing(problem, *times, **options)
    return replay_bag(ReplayJob("bag", problem, bag, read_wiring(None)))


@pytest.mark.parametrize("stamp", [0, 1700000000])
def test_stamps_that_never_change_are_an_error(problem, stamp):
    with pytest.raises(ProblemError, match=f"'/odom': all 60 header stamps are {stamp}, "):
        replayed(problem, [stamp] * 60)


@pytest.mark.parametrize(("early", "later"), [([0] * 4, 1000), ([0] * 4, 5), (ticks(3, 4), 1.7e9)])
def test_clock_that_is_set_late_costs_no_time(problem, early, later):
    journal = replayed(problem, early + ticks(later, 36))
    assert 36 <= journal.cycles <= 41
    assert journal.safe_cycles >= 35
    assert journal.duration == pytest.approx(1.9, abs=0.15)
    assert set(journal.reasons) <= {"SAFE", "NO_COMMAND"}
    (warning,) = journal.warnings
    assert f"stamps jump from {early[-1]:.3f} s to {later:.3f} s" in warning


def test_stray_zero_stamps_are_left_out(problem):
    stamps = [0 if k in (9, 20) else stamp for k, stamp in enumerate(ticks(1000, 40))]
    journal = replayed(problem, stamps)
    assert (journal.cycles, journal.intervention_count) == (40, 0)
    assert "2 of 40 messages are left out" in journal.warnings[0]


@pytest.mark.parametrize("has_commands_in_gap", [False, True])
@pytest.mark.parametrize("gap", [15, 70])
def test_gap_on_one_clock_is_a_stale_estimate(problem, gap, has_commands_in_gap):
    times = ticks(1000, 20) + ticks(1001 + gap, 20)
    commands = ticks(1000, 40 + 20 * gap) if has_commands_in_gap else None
    journal = replayed(problem, times, times, commands=commands)
    assert set(journal.reasons) == {"SAFE", "NO_COMMAND", "STALE_ESTIMATE"}
    is_cut = gap > 60 and not has_commands_in_gap
    assert journal.reasons["STALE_ESTIMATE"] == pytest.approx(20 * (60 if is_cut else gap), abs=12)
    assert (len(journal.warnings), journal.shortfall) == (is_cut, None)


def test_gap_in_a_fast_simulation_is_no_jump(problem):
    stamps = ticks(10, 20) + ticks(26, 20)
    journal = replayed(problem, stamps, [stamp / 50 for stamp in stamps])
    assert (journal.reasons["STALE_ESTIMATE"] > 280, journal.warnings) == (True, [])


def test_stamps_that_stick_do_not_pass_on_the_part_before(problem):
    journal = replayed(problem, ticks(10, 15) + [11] * 400)
    assert "estimates, and a pass needs 10%" in journal.shortfall
    assert "stuck, first at 11.000 s" in journal.warnings[0]


def test_long_wait_for_the_first_command_passes(problem):
    journal = replayed(problem, ticks(10, 400), commands=ticks(5019, 20))
    assert (journal.safe_cycles, journal.shortfall) == (19, None)


@pytest.mark.parametrize(
    ("count", "frame", "words"),
    [(1, "odom", "0 cycles"), (6, "odom", "Record for longer"), (40, "map", "in WRONG_FRAME")],
)
def test_replay_that_judged_almost_nothing_fails_and_makes_no_baseline(
    problem, count, frame, words
):
    bag = standing(problem, ticks(10, count), frame=frame)
    baseline = problem.with_name("baseline.json")
    done = in_process("replay", problem, bag, "--save-baseline", baseline)
    assert (done.returncode, baseline.exists()) == (1, False)
    assert all(text in done.stdout for text in ("FAILED", "Almost nothing was judged", words))
