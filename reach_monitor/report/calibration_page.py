"""One self-contained HTML page about a calibration: measured against predicted motion."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from reach_monitor.calibration.comparison import Comparison
from reach_monitor.calibration.drive import stretches
from reach_monitor.files import write_text
from reach_monitor.problem.templates import DATA
from reach_monitor.report.drawing import ALARM, RUN, UNSAFE

_INCHES_PER_CHART = 1.4


def write_calibration_report(
    path: Path, title: str, runs: Sequence[Comparison], sections: Mapping[str, Sequence[str]]
) -> None:
    """Writes the page. `sections` has lines of text, by heading."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string((DATA / "calibration.html").read_text("utf-8"))
    pictures = [(run.bag, _charts(run)) for run in runs]
    write_text(path, template.render(title=title, sections=sections, pictures=pictures))


def _charts(run: Comparison) -> str:
    """One chart of the commands, and one for each state, as a PNG in base64."""
    rows = 1 + len(run.states)
    figure = Figure(figsize=(11, _INCHES_PER_CHART * rows), layout="constrained")
    top, *others = charts = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    for name, values in zip(run.controls, run.commands.T, strict=True):
        top.step(run.times, values, where="post", linewidth=1, label=name)
    top.set_ylabel("commands")
    for k, chart in enumerate(others):
        chart.plot(run.times, run.measured[:, k], color=RUN, linewidth=1, label="measured")
        chart.plot(run.times, run.predicted[:, k], color=UNSAFE, linewidth=1, label="predicted")
        chart.set_ylabel(run.states[k])
    for chart in charts:
        for first, last in stretches(~run.is_used):
            chart.axvspan(run.times[first], run.times[last], color=ALARM, linewidth=0)
    for chart in charts[:2]:
        chart.legend(loc="upper left", bbox_to_anchor=(1, 1))
    charts[-1].set_xlabel("seconds from the first estimate")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return base64.b64encode(picture.getvalue()).decode()
