"""Reruns the paper's six experiments with every method, and writes the table and the figures.

Every run is sound and unsplit, with the default options, except where the table says otherwise.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from areas import union_area
from common import hardware, load, networks_parser, sampled_runs, use_one_core, width_ratio
from matplotlib.figure import Figure

from reach_monitor import Problem, Verification
from reach_monitor.problem.analysis import configured
from reach_monitor.problem.definition import METHODS, Adaptive
from reach_monitor.reach.sampling import Runs
from reach_monitor.reach.verification import Verifier
from reach_monitor.report import drawing

EXPERIMENTS = {
    "bicycle": (0, 1),
    "double_integrator": (0, 1),
    "acc": (3, 4),
    "docking_0": (0, 1),
    "tora_tanh": (0, 1),
    "platoon_4": (0, 1),
}
"""With the two states that the figure shows."""
TORA_REDUNDANT = ((1.0, 1.0, 0.0, 0.0), (1.0, -1.0, 0.0, 0.0))
PUBLISHED_AREAS = {Adaptive(0.1, 3, 1): 0.0615087, Adaptive(0.05, 6, 2): 0.00985591}
COLORS = {"input_output": "#e4e4e4", "intersection": "#ffd68a", "interaction_affine": drawing.TUBE}


def run(problem: Problem, method: str, **options: object) -> Verification:
    """Verifies with one method. No counterexample is looked for, so only the tube is timed."""
    problem = configured(replace(problem, analysis=replace(problem.analysis, **options)), method)
    verifier = Verifier(
        problem, max_cells=100_000 if problem.analysis.adaptive else 1, timeout=600, falsify=False
    )
    first = verifier.run()
    result = verifier.run(repeat=min(9, math.ceil(1 / first.seconds)))
    verifier.close()
    return result


def row(name: str, label: str, result: Verification, runs: Runs) -> str:
    ratio = f"lost at {result.tube.times[-1]:.2g} s"
    if not result.lost:
        widths = result.tube.upper[-1] - result.tube.lower[-1]
        ratio = f"{width_ratio(widths, np.ptp(runs.states[-1], axis=0)):.3g}"
    return f"| {name} | {label} | {result.verdict} | {ratio} | {1e3 * result.seconds:.3g} |"


def compare_methods(networks: Path, picture: Path) -> list[str]:
    lines = ["| Problem | Method | Verdict | Width ratio | Time (ms) |", "|---|---|---|---|---|"]
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    for index, (name, shown) in enumerate(EXPERIMENTS.items()):
        problem = load(name, networks)
        axes = figure.add_subplot(2, 3, index + 1)
        runs = sampled_runs(problem)
        results = {method: run(problem, method) for method in METHODS}
        lines += [row(name, method, result, runs) for method, result in results.items()]
        if name == "tora_tanh":
            refined = run(problem, "intersection", redundant=TORA_REDUNDANT)
            lines.append(row(name, "intersection, with x1 + x2 and x1 - x2", refined, runs))
        for method, color in COLORS.items():
            boxes = np.array([(low, high) for _, _, low, high in results[method].tube.pieces(400)])
            drawing.draw_boxes(axes, boxes[:, 0, shown], boxes[:, 1, shown], color)
            axes.collections[-1].set_label(method)
        points = runs.states[:, :60, shown]
        style = "." if problem.is_discrete else "-"
        axes.plot(*points.transpose(2, 0, 1), style, color=drawing.RUN, lw=0.2, markersize=1)
        low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
        xlim, ylim = np.column_stack([low - (high - low) / 2, high + (high - low) / 2])
        across, up = (problem.states[k] for k in shown)
        axes.set(title=name, xlabel=across, ylabel=up, xlim=xlim, ylim=ylim)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    drawing.save(figure, picture)
    return lines


def compare_partitions(networks: Path, picture: Path) -> list[str]:
    lines = ["| epsilon, depth, network_depth | Cells | Area | Published | Time (ms) |"]
    lines.append("|---|---|---|---|---|")
    problem = load("double_integrator", networks)
    figure = Figure((9, 3.5), layout="constrained")
    finals = sampled_runs(problem).states[-1]
    for index, (options, published) in enumerate(PUBLISHED_AREAS.items()):
        result = run(problem, "interaction", adaptive=options)
        label = ", ".join(map(str, vars(options).values()))
        area = union_area(result.final_cells)
        lines.append(
            f"| {label} | {result.cells} | {area:.6g} | {published} | {1e3 * result.seconds:.3g} |"
        )
        axes = figure.add_subplot(1, 2, index + 1, title=label, xlabel="x1", ylabel="x2")
        drawing.draw_boxes(axes, *result.final_cells.swapaxes(0, 1), drawing.TUBE)
        axes.plot(*finals.T, ".", color=drawing.RUN, markersize=1)
    drawing.save(figure, picture)
    return lines


def main() -> None:
    parser = networks_parser(__doc__)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs")
    options = parser.parse_args()
    use_one_core()
    options.output.mkdir(parents=True, exist_ok=True)
    page = [
        "# The paper's experiments\n",
        f"`./run python benchmarks/paper.py NETWORKS` writes this page. One core of {hardware()}.",
        "[Benchmarks](benchmarks.md) defines the width ratio and says where the networks are from.",
        "\n## Every method, sound and unsplit\n",
        *compare_methods(options.networks, options.output / "paper-methods.png"),
        "\n![Three methods' tubes around sampled runs, for each problem](paper-methods.png)",
        "\n## Adaptive partitioning\n",
        "The double integrator under `interaction`: the area of the cells' union at step 5.\n",
        *compare_partitions(options.networks, options.output / "paper-partitions.png"),
        "\n![The final cells around sampled runs](paper-partitions.png)\n",
    ]
    (options.output / "paper.md").write_text("\n".join(page))
    print("\n".join(page))


if __name__ == "__main__":
    main()
