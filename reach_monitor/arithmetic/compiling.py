"""Notices when kernels are compiled rather than loaded, so that the wait can be explained."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

COMPILING = "Compiling the kernels, for a minute or two. Later runs on this machine reuse them."
_event: Any = event


@contextlib.contextmanager
def on_first_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Calls `announce` once, when the first kernel inside the block starts to compile."""

    class Listener(_event.Listener):  # type: ignore[misc]
        has_announced = False

        def on_start(self, started: Any) -> None:
            # Numba also compiles helpers of its own, which take no time and are never cached.
            is_kernel = started.data["dispatcher"].py_func.__module__.startswith("reach_monitor.")
            if is_kernel and not self.has_announced:
                self.has_announced = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with _event.install_listener("numba:compile", Listener()):
        yield
