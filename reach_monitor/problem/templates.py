"""The starter problem files, and their example networks."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml

from reach_monitor.problem.errors import ProblemError, quote, suggest

DATA = Path(__file__).parents[1] / "data"
NETWORKS = {
    "diff_drive": "goal_seeker.onnx",
    "ackermann": "ackermann.onnx",
    "holonomic": "holonomic.onnx",
    "lidar": "lidar.onnx",
}


def check_kind(kind: str) -> None:
    if kind not in NETWORKS:
        raise ProblemError(f"there is no template {quote(kind)}. {suggest(kind, NETWORKS)}")


def template_text(kind: str) -> str:
    return (DATA / f"{kind}.yaml").read_text(encoding="utf-8")


def template_values(kind: str) -> Any:
    """A template's document, with numbers as numbers."""
    return yaml.safe_load(template_text(kind))


def write_template(kind: str, path: Path) -> list[Path]:
    """Writes a problem file and its network, and returns both paths. It never replaces a file."""
    check_kind(kind)
    network = path.parent / NETWORKS[kind]
    weights = (DATA / NETWORKS[kind]).read_bytes()
    try:
        if path.exists() or path == network:
            raise ProblemError(f"{path}: the name is taken. Name another file.")
        if not network.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            network.write_bytes(weights)
        elif network.read_bytes() != weights:
            raise ProblemError(f"{network}: the name is taken. Use another folder.")
        with path.open("xb") as file:
            file.write((DATA / f"{kind}.yaml").read_bytes())
    except OSError as error:
        raise ProblemError(f"{path}: cannot write ({error.strerror}). Try another place.") from None
    return [path, network]
