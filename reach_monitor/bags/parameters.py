"""The nodes' settings for offline use: from their parameter file and the command line."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from reach_monitor.problem.errors import ProblemError, quote, suggest
from reach_monitor.safety.parameter_file import read_parameter_file
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings, Settings, read_settings

_KINDS = {"monitor": MonitorSettings, "arbiter": ArbiterSettings}
TOPICS = {f.default: f.name for f in dataclasses.fields(Settings) if f.name.endswith("_topic")}
"""Each topic's default name, and its parameter."""


@dataclasses.dataclass(frozen=True)
class Wiring:
    """The nodes' settings, and the namespace that their topics are in."""

    monitor: MonitorSettings
    arbiter: ArbiterSettings
    namespace: str = ""
    sources: dict[str, str] = dataclasses.field(default_factory=dict)
    """The topics that the user has chosen for some of `robot.sources`, by name."""

    def topic(self, default: str) -> str:
        """The full name of the topic whose default name is `default`."""
        if default == "map_updates":
            return self.topic("map") + "_updates"
        return self.resolve(getattr(self.monitor, TOPICS[default]))

    def resolve(self, name: str) -> str:
        """A topic's full name, in the namespace unless it begins with a slash."""
        parts = [name] if name.startswith("/") else [self.namespace, name]
        return "/" + "/".join(filter(None, (part.strip("/") for part in parts)))

    def is_set(self, default: str) -> bool:
        """Whether the user has chosen another name for this topic."""
        return default in TOPICS and bool(getattr(self.monitor, TOPICS[default]) != default)


def parameter_file_of(problem: Path) -> Path:
    """Where `init --from` puts the parameter file of a problem, calibrated or not."""
    name = re.sub(r"(\.calibrated)+$", "", problem.stem)
    return problem.parent / f"{name}.params.yaml"


def read_wiring(
    path: Path | None,
    topics: Sequence[str] = (),
    namespace: str = "",
    sources: Collection[str] = (),
) -> Wiring:
    """Reads the parameter file, if any. `topics` are NAME=TOPIC, and take precedence over it.
    A NAME is a topic's default name, or one of the problem's `sources`."""
    chosen, of_sources = {}, {}
    known = [*map(str, TOPICS), *sources]
    for text in topics:
        name, _, topic = text.replace(":=", "=").partition("=")
        if name not in known or not topic:
            remedy = suggest(name, known) if topic else "Write it like odom=/odom_kf."
            raise ProblemError(f"--topic {quote(text)} is not understood. {remedy}")
        if name in sources:
            of_sources[name] = topic
        else:
            chosen[TOPICS[name]] = topic
    values = {node: _from_file(path, node, namespace) if path else {} for node in _KINDS}
    owner = str(path or "--topic")
    monitor = read_settings(MonitorSettings, values["monitor"] | chosen, owner)
    arbiter = read_settings(ArbiterSettings, values["arbiter"] | chosen, owner)
    return Wiring(monitor, arbiter, namespace, of_sources)


def _from_file(path: Path, node: str, namespace: str) -> dict[str, Any]:
    defaults = {field.name: field.default for field in dataclasses.fields(_KINDS[node])}
    texts = read_parameter_file(path, node, namespace, defaults)
    return {key: _typed(text, defaults[key]) for key, text in texts.items()}


def _typed(text: Any, default: object) -> Any:
    """Converts text to the default's type. What does not convert stays, for `read_settings` to
    refuse.
    """
    if not isinstance(text, str) or isinstance(default, str):
        return text
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return float(text)
    except ValueError:
        return text
