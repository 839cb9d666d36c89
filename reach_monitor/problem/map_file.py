"""Reads a Nav2 map file to the cells that map_server would publish.

Its releases differ on colours, on transparency, and on a shade exactly at a threshold. Jazzy and
Kilted agree with each other. Where Humble does not, each cell gets the safer reading.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from reach_monitor.arrays import Array
from reach_monitor.problem.document import read_document
from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.problem.grid import MAX_CELLS, Grid
from reach_monitor.problem.scope import Scope

_KEYS = {
    "image": "Add the image's file name, as in 'image: map.pgm'.",
    "resolution": "Add the metres per pixel, as in 'resolution: 0.05'.",
    "origin": "Add the pose of the lower left pixel, as in 'origin: [-10, -10, 0]'.",
    "negate": "Add 'negate: 0' if white is free, as it usually is.",
    "occupied_thresh": "Add it. The usual line is 'occupied_thresh: 0.65'.",
    "free_thresh": "Add it. With 'free_thresh: 0.196', map_saver's grey is unknown.",
}
"""The keys that map_server requires, each with the remedy if it is missing."""
_UNKNOWN_GREY = 205
_AT_THRESHOLD = 2e-7
"""A shade this near a threshold is at it. Jazzy compares them as float32."""

Cells = NDArray[np.int8]


class _Rules(NamedTuple):
    """How the map's YAML file says to read its image."""

    mode: str
    negate: bool
    free: float
    occupied: float


class _Pixels(NamedTuple):
    """An image's shades, each as [row, column]."""

    luma: NDArray[np.uint8]
    """Jazzy's: the colours weighted as by ITU-R 601, from 0 to 255."""
    sums: NDArray[np.uint8] | NDArray[np.uint16]
    """Humble's: the colours' plain sum, from 0 to `white`."""
    white: int
    alpha: NDArray[np.uint8] | None


def read_map_file(path: Path, frame: str) -> tuple[Grid, list[str]]:
    """The grid of a map's YAML file, and warnings about it. Raises `ProblemError`."""
    contents = f"A map's YAML file has the keys {', '.join(_KEYS)}."
    document, source = read_document(path, if_empty=f"Save the map again. {contents}")
    scope, keys = Scope(source), document if isinstance(document, dict) else {}
    if _KEYS.keys().isdisjoint(keys):
        raise source.error((), "this is no map", f"Name the map's YAML file. {contents}")
    for key, remedy in _KEYS.items():
        if keys.get(key) is None:
            raise source.error((), f"the key {quote(key)} is missing", remedy)
    if not isinstance(keys["origin"], list) or len(keys["origin"]) != 3:
        raise source.error(("origin",), "expected three numbers", "Write [x, y, yaw].")
    if str(keys["origin"][2]).lower().lstrip("+-.") == "nan":  # Some map savers write that.
        raise source.error(("origin",), "the yaw is not a number", "Write 0 in its place.")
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
        pixels = _read_image(path.parent / str(keys["image"]))
    cells = _cells(pixels, _Rules(mode, negate in ("1", "true"), free, occupied))
    notes = []
    if (cells[pixels.luma == _UNKNOWN_GREY] == 0).any():
        notes.append(
            f"{path}: with free_thresh {free:g}, grey ({_UNKNOWN_GREY}) counts as free, as it does "
            "in map_server. If grey means unknown, use 0.196."
        )
    return Grid(0.0, frame, (x, y, yaw), resolution, np.ascontiguousarray(cells[::-1])), notes


def _cells(pixels: _Pixels, rules: _Rules) -> Cells:
    """The safer of Jazzy's and Humble's reading of each pixel."""
    jazzy = _cell_values(np.arange(256) / 255, rules)[pixels.luma]
    humble = _cell_values(np.arange(pixels.white + 1) / pixels.white, rules)[pixels.sums]
    if pixels.alpha is not None and rules.mode != "raw":
        jazzy[pixels.alpha < 255] = -1
        if rules.mode == "scale":
            humble[pixels.alpha < 255] = -1
        else:  # Humble takes alpha for a fourth colour.
            white = pixels.white + 255
            humble = _cell_values(np.arange(white + 1) / white, rules)[pixels.sums + pixels.alpha]
    # Unknown is safer than free. Against any other value, only occupied is safe under all options.
    cells = np.maximum(jazzy, humble)
    is_unknown = np.minimum(jazzy, humble) < 0
    cells[is_unknown] = np.where(cells[is_unknown] > 0, 100, -1)
    return cells


def _cell_values(shades: Array, rules: _Rules) -> Cells:
    """For shades from 0, black, to 1. One exactly at a threshold is occupied, as in Jazzy, but not
    free, as in Humble."""
    mode, negate, free, occupied = rules
    if mode == "raw":
        percent = np.round(255 * shades)
        return np.where(percent <= 100, percent, -1).astype(np.int8)
    dark = shades if negate else 1 - shades
    between = np.rint(100 * (dark - free) / (occupied - free)) if mode == "scale" else -1
    values = np.where(dark < free - _AT_THRESHOLD, 0, between)
    return np.where(dark >= occupied - _AT_THRESHOLD, 100, values).astype(np.int8)


def _read_image(path: Path) -> _Pixels:
    try:
        with _opened(path) as image:
            if image.width * image.height > MAX_CELLS:
                raise Image.DecompressionBombError
            if image.mode.startswith("I"):  # 16 bits
                deep = np.asarray(image).clip(0, 65535).astype(np.uint16)
                return _Pixels(np.round(deep / 257).astype(np.uint8), deep, 65535, None)
            if not image.has_transparency_data and image.mode in ("1", "L"):
                grey = np.asarray(image.convert("L"))
                return _Pixels(grey, grey, 255, None)
            colour = image.convert("RGBA")
            channels = np.asarray(colour)
            return _Pixels(
                luma=np.asarray(colour.convert("L")),
                sums=channels[:, :, :3].sum(axis=2, dtype=np.uint16),
                white=3 * 255,
                alpha=channels[:, :, 3] if image.has_transparency_data else None,
            )
    except Image.DecompressionBombError:
        raise Mistake(f"the map has over {MAX_CELLS} cells", "Use a coarser one.") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise Mistake(f"cannot read the image ({quote(error, 200)})", "Check the file.") from None


def _opened(path: Path) -> Image.Image:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        return Image.open(path)
