"""Writes a starter problem file, with its example network."""

from __future__ import annotations

from pathlib import Path

from reach_monitor.problem.errors import ProblemError, quote, suggest

DATA = Path(__file__).parents[1] / "data"
NETWORKS = {
    "diff_drive": "goal_seeker.onnx",
    "ackermann": "ackermann.onnx",
    "holonomic": "holonomic.onnx",
}


def write_template(kind: str, path: Path) -> list[Path]:
    """Writes a problem file and its network, and returns both paths. It never replaces a file."""
    if kind not in NETWORKS:
        raise ProblemError(f"there is no template {quote(kind)}. {suggest(kind, NETWORKS)}")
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
