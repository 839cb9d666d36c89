"""Reads a ROS parameter file as our nodes see it, and refuses keys that are misspelt.

ROS ignores a key that no node declares, so a typing mistake would leave the guard on its default.
"""

from __future__ import annotations

import dataclasses
import difflib
import fnmatch
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from reach_monitor.problem.document import Place, read_document
from reach_monitor.problem.errors import ProblemError, suggest
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings

_OF_EVERY_NODE = ("problem", "autostart", "use_sim_time", "start_type_description_service")
_NODES = ("monitor", "arbiter", "policy", "simulator")
_IF_EMPTY = "Put parameters under '/**:' and 'ros__parameters:', or do without a parameter file."
_ALIKE = 0.88
"""A letter or two apart. Other packages' keys, such as base_frame_id, stay below this."""


def names_of(*kinds: Any) -> list[str]:
    """The parameters of these settings classes."""
    return [field.name for kind in kinds for field in dataclasses.fields(kind)]


_KNOWN = (*_OF_EVERY_NODE, *names_of(MonitorSettings, ArbiterSettings))


def _resembled(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one is nearly, but not exactly."""
    known = list(known)
    found = difflib.get_close_matches(word.lower(), known, n=1, cutoff=_ALIKE)
    return found[0] if found and word not in known else None


def misspelt(key: str, own: Collection[str], given: Collection[str]) -> str | None:
    """The parameter that `key` is probably a misspelling of, if any.

    Other nodes may read the same section. So if the right spelling is `given` as well, `key` is
    taken to be one of theirs.
    """
    meant = _resembled(key, [*own, *_KNOWN])
    return None if meant in given else meant


def _sections(document: object, place: Place = ()) -> Iterator[tuple[Place, dict[str, Any]]]:
    """Each `ros__parameters` mapping, with the keys that lead to it."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield place, value
        else:
            yield from _sections(value, (*place, key))


def check_parameter_file(path: Path, node: str, namespace: str, own: Collection[str]) -> None:
    """Raises `ProblemError` for a misspelt key in a file that ROS reads too.

    ROS takes some YAML that our reader refuses, such as the tags that launch writes. Such a file
    is left for ROS to judge.
    """
    try:
        read_document(path, if_empty=_IF_EMPTY)
    except ProblemError as error:
        if path.is_file() and not str(error).endswith(_IF_EMPTY):
            return
        raise
    read_parameter_file(path, node, namespace, own)


def read_parameter_file(
    path: Path, node: str, namespace: str, own: Collection[str]
) -> dict[str, Any]:
    """What the file gives for the node's `own` parameters, as text. A section applies if its name
    fits the node in that namespace, and later sections win."""
    document, source = read_document(path, if_empty=_IF_EMPTY)
    sections = list(_sections(document))
    if not sections:
        if "ros__parameters" in (place[-1] for place in source.lines if place):
            raise source.error((), "there is nothing under 'ros__parameters'", _IF_EMPTY)
        raise source.error((), "there is no 'ros__parameters'", "Name the nodes' parameter file.")
    values: dict[str, Any] = {}
    for place, entries in sections:
        *scope, name = "/".join(map(str, place)).strip("/").split("/")
        inner = "/".join(filter(None, scope))
        if not ("*" in inner or inner in ("", namespace.strip("/"))):
            continue
        if name in (node, "**", "*"):
            values |= {key: text for key, text in entries.items() if key in own}
        if inner and not fnmatch.fnmatchcase(f"{namespace.strip('/')}/", f"{inner}*"):
            continue  # For another robot.
        if _is_meant_for(node, name) and not set(own).isdisjoint(entries):
            raise source.error(place, "no such node", f"Did you mean '{node}'?")
        # Under a namespace, ROS gives a section without one to another node of the same name.
        is_ours = name == node and bool(inner or not namespace.strip("/"))
        for key in entries if name in (node, "**", "*") else ():
            meant = misspelt(key, own, entries)
            is_known = key in (*own, *_KNOWN) or key.startswith("qos_overrides")
            if meant or (is_ours and not is_known):
                remedy = f"Did you mean '{meant}'?" if meant else suggest(key, own)
                raise source.error((*place, "ros__parameters", key), "unknown parameter", remedy)
    return values


def _is_meant_for(node: str, name: str) -> bool:
    """Whether a section's name is a misspelling of the node's, and not a second node's."""
    return (
        node.isalpha() and name.isalpha() and name not in _NODES and bool(_resembled(name, [node]))
    )
