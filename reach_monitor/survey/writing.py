"""Turns a draft into the two commented files. What came from a bag is only ever a quoted value."""

from __future__ import annotations

import tempfile
from pathlib import Path

from reach_monitor.problem.editing import Editor, comment
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.problem.loader import load_problem
from reach_monitor.problem.templates import template_text
from reach_monitor.survey.draft import Draft

_EXAMPLES = (
    "inputs",
    "definitions.ahead",
    "definitions.left",
    "policy.network",
    "policy.observation",
    "policy.action",
    "horizon",
    "robot.inputs",
    "robot.obstacles",
)
"""The keys of a template that belong to its made-up policy and room."""
_READING = "Check each comment that begins with 'Guessed' or 'Could not tell'."


def problem_text(draft: Draft, bag: Path) -> str:
    editor = Editor(template_text(draft.template))
    editor.drop_outer_comments()
    for place in _EXAMPLES:
        editor.remove(tuple(place.split(".")))
    for keys, (value, notes) in draft.keys.items():
        editor.set(keys, value, map(str, notes))
    heading = [
        f"The robot of the recording {quote(bag.resolve().name)}, from the template "
        f"{draft.template}. {_READING} The lags and error bounds are the template's, unless "
        "`reach-monitor calibrate` has measured them. docs/robot.md is the guide, and "
        "docs/problem-file.md explains every key. Units are metres, radians and seconds.",
        *map(str, draft.remarks),
    ]
    return "\n".join([*comment(heading), editor.text])


def parameter_text(draft: Draft, bag: Path) -> str:
    editor = Editor("")
    for name, (value, notes) in draft.parameters.items():
        editor.set(("/**", "ros__parameters", name), value, map(str, notes))
    heading = [
        f"The nodes' parameters for the robot of the recording {quote(bag.resolve().name)}. "
        f"{_READING} Give this to robot.launch.py as params_file. config/robot.yaml lists the "
        "other parameters.",
        f"The guard takes the controller's commands on {policy_topic(draft)}. Nothing else may "
        "publish on command_topic any more.",
    ]
    if draft.namespace:
        heading.append(f"Launch with namespace:={draft.namespace}.")
    return "\n".join([*comment(heading), editor.text])


def policy_topic(draft: Draft) -> str:
    entry = draft.parameters.get("policy_command_topic")
    return str(entry.value) if entry else f"{draft.namespace}/cmd_vel_policy"


def check_problem(text: str, target: Path) -> None:
    """Raises `ProblemError` if the text would not load, as with a footprint that is none."""
    with tempfile.TemporaryDirectory(prefix="reach_monitor_") as folder:
        path = Path(folder, "draft.yaml")
        path.write_text(text, encoding="utf-8")
        try:
            load_problem(path)
        except ProblemError as error:
            cause = str(error).removeprefix(str(path)).lstrip(":0123456789 ")
            raise ProblemError(f"{target}: not written. {cause}") from None
