"""Reads a Nav2 map file to the cells that map_server would publish."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from reach_monitor.arrays import Array
from reach_monitor.problem.document import read_document
from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.problem.scope import Scope
from reach_monitor.safety.obstacles.measurements import MAX_CELLS, Grid

_KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_UNKNOWN_GREY = 205
_LEVELS = 4 * 255
"""A pixel is kept as the sum of up to four channels."""


def read_map_file(path: Path, frame: str) -> tuple[Grid, list[str]]:
    """The grid of a map's YAML file, and warnings about it. Raises `ProblemError`."""
    document, source = read_document(path)
    scope, keys = Scope(source), document if isinstance(document, dict) else {}
    for key in _KEYS:
        if keys.get(key) is None:
            raise source.error((), f"the key {quote(key)} is missing", "Name the map's YAML file.")
    if not isinstance(keys["origin"], list) or len(keys["origin"]) != 3:
        raise source.error(("origin",), "expected three numbers", "Write [x, y, yaw].")
    x, y, yaw = (scope.number(text, ("origin",)) for text in keys["origin"])
    resolution = scope.positive(keys["resolution"], ("resolution",))
    mode = scope.choice(
        str(keys.get("mode", "trinary")).lower(), ("mode",), ("trinary", "scale", "raw")
    )
    negate = scope.choice(str(keys["negate"]).lower(), ("negate",), ("0", "1", "false", "true"))
    free, occupied = (scope.number(keys[key], (key,)) for key in ("free_thresh", "occupied_thresh"))
    if not 0 <= free < occupied <= 1:
        raise source.error(
            ("free_thresh",), "the thresholds are out of order", "Use 0 <= free < occupied <= 1."
        )
    with source.at("image"):
        sums, channels, is_opaque = _read_image(path.parent / str(keys["image"]), mode == "trinary")
    shades = np.arange(_LEVELS + 1) / (255 * channels)
    table = _cell_values(shades, mode, negate in ("1", "true"), free, occupied)
    cells = np.where(is_opaque, table[sums], np.int8(-1))
    notes = []
    grey = _UNKNOWN_GREY * channels
    if table[grey] == 0 and (sums == grey).any():
        notes.append(
            f"{path}: with free_thresh {free:g}, grey ({_UNKNOWN_GREY}) counts as free, as it does "
            "in map_server. If grey means unknown, use 0.196."
        )
    return Grid(0.0, frame, (x, y, yaw), resolution, np.ascontiguousarray(cells[::-1])), notes


def _cell_values(
    shades: Array, mode: str, negate: bool, free: float, occupied: float
) -> NDArray[np.int8]:
    if mode == "raw":
        percent = np.round(255 * shades)
        return np.where(percent <= 100, percent, -1).astype(np.int8)
    dark = shades if negate else 1 - shades
    between = np.rint(100 * (dark - free) / (occupied - free)) if mode == "scale" else -1
    return np.where(dark > occupied, 100, np.where(dark < free, 0, between)).astype(np.int8)


def _read_image(path: Path, sums_alpha: bool) -> tuple[NDArray[np.uint16], int, NDArray[np.bool_]]:
    """Each pixel's sum of channels, their number, and whether the pixel is opaque. Releases of
    map_server differ on transparent pixels in trinary mode; here they are unknown."""
    try:
        with _opened(path) as image:
            if image.width * image.height > MAX_CELLS:
                raise Image.DecompressionBombError
            if image.mode.startswith("I"):  # 16 bits
                return (
                    np.round(np.asarray(image) / 257).clip(0, 255).astype(np.uint16),
                    1,
                    np.ones(1, bool),
                )
            if not image.has_transparency_data and image.mode in ("1", "L"):
                return np.asarray(image.convert("L"), np.uint16), 1, np.ones(1, bool)
            channels = 4 if sums_alpha and image.has_transparency_data else 3
            pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise Mistake(f"the map has over {MAX_CELLS} cells", "Use a coarser one.") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise Mistake(f"cannot read the image ({quote(error, 200)})", "Check the file.") from None
    return pixels[:, :, :channels].sum(axis=2, dtype=np.uint16), channels, pixels[:, :, 3] == 255


def _opened(path: Path) -> Image.Image:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        return Image.open(path)
