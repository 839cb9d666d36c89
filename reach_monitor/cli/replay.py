"""reach-monitor replay"""

from __future__ import annotations

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reach_monitor.cli import output as out
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.errors import ProblemError

if TYPE_CHECKING:
    from reach_monitor.replay.journal import Journal
    from reach_monitor.replay.replayer import ReplayJob

_MISMATCH = (
    "A mismatch is a command that the file's network cannot have given: another controller drove, "
    "or the goal, observation or action differs."
)


def replay(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    bags: out.BagsArgument,
    topic: out.TopicOption = None,
    params_file: out.ParamsOption = None,
    namespace: out.NamespaceOption = "",
    report: Annotated[Path | None, typer.Option(help="Write an HTML report.")] = None,
    output: Annotated[
        Path | None, typer.Option(help="Write a bag of verdicts, tubes and markers.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(help="Write JUnit XML.")] = None,
    baseline: Annotated[Path | None, typer.Option(help="Fail on a change from this file.")] = None,
    save_baseline: Annotated[Path | None, typer.Option(help="Store these results.")] = None,
    tolerance: Annotated[
        float, typer.Option(min=0, max=1, help="Share of cycles that may change.")
    ] = 0.01,
    min_safe: Annotated[
        float | None, typer.Option(min=0, max=1, help="Least share of safe cycles.")
    ] = None,
    max_interventions: Annotated[int | None, typer.Option(min=0, help="Per bag.")] = None,
    min_margin: Annotated[float | None, typer.Option(help="Least proven margin.")] = None,
    min_coverage: Annotated[
        float | None, typer.Option(min=0, max=1, help="Least share of estimates predicted.")
    ] = None,
    max_mismatches: Annotated[
        int | None, typer.Option(min=0, help="Cycles with a foreign command.")
    ] = None,
    jobs: out.JobsOption = 1,
    scheduler: out.SchedulerOption = None,
    as_json: out.JsonFlag = False,
) -> None:
    """Run the monitor and the arbiter on recordings, as a regression test.

    Exit status: 0 passed; 1 a threshold or the baseline failed, or a bag is damaged or was hardly
    judged; 2 bad input.
    """
    from reach_monitor import files
    from reach_monitor.bags.parameters import read_wiring
    from reach_monitor.problem.definition import robot_of
    from reach_monitor.problem.loader import load_problem
    from reach_monitor.replay import regression
    from reach_monitor.replay.replayer import ReplayJob

    sources = robot_of(load_problem(problem)).sources if topic else {}
    params_file = out.parameter_file(params_file, problem)
    wiring = read_wiring(params_file, topic or (), namespace, sources)
    inputs = [problem, *bags, *filter(None, [params_file])]
    for path in filter(None, (report, output, junit, save_baseline)):
        files.check_writable(
            path, inputs if path == save_baseline or not baseline else [*inputs, baseline]
        )
    expected = regression.read_baseline(baseline) if baseline else None
    work = [
        ReplayJob(
            name=str(bag),
            problem=problem.absolute(),
            bag=bag.absolute(),
            wiring=wiring,
            output=place,
            has_pictures=report is not None,
        )
        for bag, place in zip(bags, _output_places(bags, output), strict=True)
    ]
    journals = _replay_all(work, problem, jobs, scheduler)

    limits = regression.Thresholds(
        min_safe=min_safe,
        max_interventions=max_interventions,
        min_margin=min_margin,
        min_coverage=min_coverage,
        max_mismatches=max_mismatches,
    )
    failures: list[list[str]] = [[] for _ in journals]
    for journal, failed in zip(journals, failures, strict=True):
        if not journal.error:
            failed += regression.threshold_failures(journal, limits)
        if not journal.error and baseline and expected:
            failed += regression.baseline_failures(journal, expected, baseline, tolerance)
    status = 2 if any(journal.error for journal in journals) else int(any(failures))
    _print(journals, failures, as_json)
    if report:
        from reach_monitor.report.page import write_report

        write_report(report, f"Replay of {problem.name}", journals, failures)
    if junit:
        files.write_text(junit, regression.junit_text(journals, failures))
    if save_baseline and any(journal.error or journal.damage for journal in journals):
        out.note(f"{save_baseline}: not written, since a bag was not read whole.")
    elif save_baseline and any(journal.shortfall for journal in journals):
        out.note(f"{save_baseline}: not written, since almost nothing of a bag was judged.")
    elif save_baseline:
        files.write_text(save_baseline, regression.baseline_text(journals, save_baseline))
    raise typer.Exit(status)


def _output_places(bags: list[Path], output: Path | None) -> list[Path | None]:
    """Where each bag's output goes. With several bags, `output` is made as a folder for them."""
    if output is None or len(bags) == 1:
        return [output and output.absolute()] * len(bags)
    try:
        output.mkdir()
    except OSError as error:
        raise ProblemError(
            f"{output}: cannot write ({error.strerror}). Name a new folder."
        ) from None
    return [output.absolute() / f"{k}_{bag.resolve().stem}" for k, bag in enumerate(bags, 1)]


def _replay_all(
    work: list[ReplayJob], path: Path, jobs: int, scheduler: str | None
) -> list[Journal]:
    from reach_monitor.jobs import run_jobs
    from reach_monitor.problem.loader import load_problem
    from reach_monitor.replay.journal import Journal
    from reach_monitor.replay.replayer import replay_bag
    from reach_monitor.safety.monitor import Monitor

    problem = load_problem(path)
    journals = []
    with out.explaining_a_wait():  # Finds the problem's mistakes, and compiles, once for all bags.
        Monitor(problem, work[0].wiring.monitor)
    gc.freeze()  # Spares every full collection the libraries' objects.
    results = out.counted(run_jobs(replay_bag, work, jobs, scheduler), len(work), "bags")
    for job, result in zip(work, results, strict=True):
        if isinstance(result, Exception):
            text = str(result) if isinstance(result, ProblemError) else f"{job.name}: {result!r}"
            result = Journal(job.name, robot_of(problem), error=text)
        journals.append(result)
    return journals


def _print(journals: list[Journal], failures: list[list[str]], as_json: bool) -> None:
    from reach_monitor.safety.verdict import spelled

    for journal in journals:
        for text in (*journal.warnings, *journal.damage):
            out.note(f"warning: {journal.name}: {text}")
        if journal.error:
            out.note(f"error: {journal.error}")
    pairs = list(zip(journals, failures, strict=True))
    if as_json:
        out.print_json(
            {"bags": [journal.fields() | {"failures": failed} for journal, failed in pairs]}
        )
        return
    for journal, failed in pairs:
        if journal.error:
            continue
        reasons = ", ".join(f"{count} {name}" for name, count in journal.reasons.most_common())
        print(f"{journal.name}: {'FAILED' if failed else 'passed'}")
        print(f"  {journal.cycles} cycles in {journal.duration:.1f} s: {reasons}")
        print(
            f"  {journal.intervention_count} interventions, "
            f"{journal.command_mismatches} command mismatches"
        )
        for item in journal.interventions[:5]:
            print(f"    at {item.start:.2f} s: {item.text}")
        if journal.command_mismatches:
            print(f"    {_MISMATCH}")
        if journal.corrections:
            print(f"  {journal.correction_count} corrections, in {journal.corrected_cycles} cycles")
        for change in journal.corrections[:5]:
            asked, sent = (spelled(part, part.values()) for part in (change.asked, change.sent))
            print(f"    at {change.start:.2f} s: asked for {asked}; sent {sent}. {change.text}")
        for line in (*out.coverage_lines(journal.coverage), *failed):
            print(f"  {line}")
