"""The nodes' settings for offline use: from their parameter file and the command line."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from reach_monitor.problem.document import Place, read_document
from reach_monitor.problem.errors import ProblemError, quote, suggest
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings, Settings, read_settings

_KINDS = {"monitor": MonitorSettings, "arbiter": ArbiterSettings}
_OF_NODES_ONLY = ("problem", "autostart", "use_sim_time")
TOPICS = {f.default: f.name for f in dataclasses.fields(Settings) if f.name.endswith("_topic")}
"""Each topic's default name, and its parameter."""


@dataclasses.dataclass(frozen=True)
class Wiring:
    monitor: MonitorSettings
    arbiter: ArbiterSettings
    namespace: str = ""

    def topic(self, default: str) -> str:
        name = getattr(self.monitor, TOPICS[default])
        parts = [name] if name.startswith("/") else [self.namespace, name]
        return "/" + "/".join(filter(None, (part.strip("/") for part in parts)))

    def is_set(self, default: str) -> bool:
        return bool(getattr(self.monitor, TOPICS[default]) != default)


def read_wiring(path: Path | None, topics: Sequence[str] = (), namespace: str = "") -> Wiring:
    """`topics` are NAME=TOPIC, and take precedence over the file."""
    chosen = {}
    for text in topics:
        name, _, topic = text.replace(":=", "=").partition("=")
        if name not in TOPICS or not topic:
            remedy = suggest(name, map(str, TOPICS)) if topic else "Write it like odom=/odom_kf."
            raise ProblemError(f"--topic {quote(text)} is not understood. {remedy}")
        chosen[TOPICS[name]] = topic
    values = {node: _from_file(path, node, namespace) if path else {} for node in _KINDS}
    owner = str(path or "--topic")
    monitor = read_settings(MonitorSettings, values["monitor"] | chosen, owner)
    return Wiring(
        monitor, read_settings(ArbiterSettings, values["arbiter"] | chosen, owner), namespace
    )


def _sections(document: object, place: Place = ()) -> Iterator[tuple[Place, dict[str, Any]]]:
    for key, value in document.items() if isinstance(document, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield place, value
        else:
            yield from _sections(value, (*place, key))


def _from_file(path: Path, node: str, namespace: str) -> dict[str, Any]:
    """Later sections win. A section applies if its name fits the node in that namespace."""
    document, source = read_document(path)
    sections = list(_sections(document))
    if not sections:
        raise source.error((), "there is no 'ros__parameters'", "Name the nodes' parameter file.")
    defaults = {field.name: field.default for field in dataclasses.fields(_KINDS[node])}
    values = {}
    for place, entries in sections:
        *scope, name = "/".join(map(str, place)).strip("/").split("/")
        inner = "/".join(filter(None, scope))
        if name not in (node, "**", "*") or not (
            "*" in inner or inner in ("", namespace.strip("/"))
        ):
            continue
        for key, text in entries.items():
            if key in defaults:
                values[key] = _typed(text, defaults[key])
            elif name == node and key not in _OF_NODES_ONLY:
                where = (*place, "ros__parameters", key)
                raise source.error(where, "unknown parameter", suggest(key, defaults))
    return values


def _typed(text: Any, default: object) -> Any:
    """What cannot be converted stays text, for `read_settings` to refuse."""
    if not isinstance(text, str) or isinstance(default, str):
        return text
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return float(text)
    except ValueError:
        return text
