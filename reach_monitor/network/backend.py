"""One interface to all ways of bounding a network by lines.

Write a box to `backend.lines.domain` and call `bound(backend)`, which fills the rest of
`backend.lines`.
"""

from __future__ import annotations

import ctypes
import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import call_back, pasted_kernel
from reach_monitor.arithmetic.interval import LIMIT
from reach_monitor.network.crown import Relaxed, bound_by_lines, new_relaxed
from reach_monitor.network.layers import Evaluable, Layer, Network
from reach_monitor.network.lines import Lines, new_lines
from reach_monitor.network.packed import PackedNetwork, pack
from reach_monitor.problem.errors import Mistake, quote

AFFINE, CROWN, IBP, EXTERNAL = range(4)
"""With AFFINE, `interaction_affine` uses `affine.bound_network`, and box methods use CROWN."""

_BACKEND_KINDS = {"auto": AFFINE, "crown": CROWN, "ibp": IBP}
_NO_LAYERS = Network(1, (Layer(0, np.zeros((1, 1)), np.zeros(1)),))


class Backend(NamedTuple):
    """A network, the way to bound it, and the memory for that."""

    kind: int
    network: PackedNetwork
    callback: int
    """The address of a C function that fills `lines`, if the kind is EXTERNAL."""
    lines: Lines
    relaxed: Relaxed


@pasted_kernel
def bound(backend: Backend) -> bool:
    """Fills `backend.lines` for its domain. Returns False if the network cannot be bounded
    there."""
    if backend.kind == EXTERNAL:
        return call_back(backend.callback) == 1
    return bound_by_lines(backend.network, backend.kind != IBP, backend.lines, backend.relaxed)


class Bounder:
    """Owns a `Backend`, and keeps its callback alive."""

    def __init__(self, network: Evaluable, bounds: str) -> None:
        packed = pack(network if isinstance(network, Network) else _NO_LAYERS)
        lines = new_lines(network.inputs, network.outputs)
        address = 0
        self._error: BaseException | None = None
        if bounds not in _BACKEND_KINDS:
            self._fill = _external(network, bounds)
            self._callback = ctypes.CFUNCTYPE(ctypes.c_int32)(self._answer)
            address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        elif not isinstance(network, Network):
            raise Mistake("only auto_LiRPA can bound this graph", "Use lirpa_crown.")
        kind = _BACKEND_KINDS.get(bounds, EXTERNAL)
        self.backend = Backend(
            kind=kind, network=packed, callback=address, lines=lines, relaxed=new_relaxed(packed)
        )

    def _answer(self) -> int:
        """Runs auto_LiRPA for a kernel, and returns 1 on success. An exception cannot pass through
        a kernel, so it ends the tube and is kept for `check`."""
        lines = self.backend.lines
        try:
            self._fill(lines)
        except BaseException as error:
            self._error = error
            return 0
        return all((np.abs(part) <= LIMIT).all() for part in lines)

    @property
    def has_failed(self) -> bool:
        return self._error is not None

    def check(self) -> None:
        """Raises the error that auto_LiRPA met during the last tube, if there was one."""
        error = self._error
        self._error = None
        if isinstance(error, Exception):
            raise Mistake(f"auto_LiRPA failed ({quote(repr(error), 200)})", "Try other bounds.")
        if error:
            raise error


def _external(network: Evaluable, bounds: str) -> Callable[[Lines], None]:
    if not all(map(importlib.util.find_spec, ("torch", "auto_LiRPA"))):
        raise Mistake(
            f"{bounds} needs torch and auto_LiRPA",
            "Run 'pip install torch appdirs tqdm' and 'pip install --no-deps auto_LiRPA'.",
        )
    from reach_monitor.network.lirpa import LirpaBounds

    return LirpaBounds(network, bounds.removeprefix("lirpa_"))
