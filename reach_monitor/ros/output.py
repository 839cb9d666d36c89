"""Keeps a terminal that is paused, or a pipe that nobody reads, from blocking a node."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator

_FLUSH_TIMEOUT = 0.5
"""Seconds to wait for the output that is left when the node ends."""


def _relay(source: int, target: int) -> None:
    while data := os.read(source, 65536):
        with contextlib.suppress(OSError):  # The terminal has been closed.
            while data:
                data = data[os.write(target, data) :]


@contextlib.contextmanager
def without_blocking(descriptor: int) -> Iterator[None]:
    """Makes writes to a descriptor never block: they go through a pipe, or are dropped if it is
    full.
    """
    original = os.dup(descriptor)
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    os.dup2(sink, descriptor)
    os.close(sink)
    thread = threading.Thread(target=_relay, args=(source, original), daemon=True)
    thread.start()
    try:
        yield
    finally:
        with open(os.devnull, "wb") as nowhere:  # Closes the pipe, which ends the thread.
            os.dup2(nowhere.fileno(), descriptor)
        thread.join(_FLUSH_TIMEOUT)
        if not thread.is_alive():
            os.dup2(original, descriptor)
