"""Keeps a node off Fast DDS's shared memory, so that no other process can block it.

To send through shared memory, a writer takes locks that belong to the reader's process. If that
process is frozen or killed while it holds one, `publish` blocks, and nobody hears the node. UDP has
no such lock.
"""

from __future__ import annotations

import contextlib
import os
import re
import resource
import sys
import time
from collections.abc import Iterator

_BELOW_A_SEGMENT = 256 * 1024
"""Bytes. A participant's segment has at least twice as many."""
_COMPLAINT = re.compile(rb"Failed to create segment|RTPS_MSG_OUT.*init|Register SHM Transport")
_STUB = re.compile(rb"Failed to create segment (fast[a-z]+_[0-9a-f]+):")
_LOG_DELAY = 0.05
"""Seconds. Fast DDS logs from a thread of its own."""


@contextlib.contextmanager
def without_shared_memory() -> Iterator[None]:
    """Keeps the DDS participant that is created in the block, by the first node, on UDP.

    With ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST, rmw_fastrtps adds shared memory whatever the
    profile or FASTDDS_BUILTIN_TRANSPORTS say. But Fast DDS goes on with UDP alone if it cannot
    create its segment, which a limit on the size of files brings about.

    Python would cut the bytecode of a large module off at that limit, keep it, and fail on every
    later import. So it writes none meanwhile.
    """
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    soft, hard = before
    is_lower = 0 <= soft < _BELOW_A_SEGMENT
    wrote_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    resource.setrlimit(resource.RLIMIT_FSIZE, before if is_lower else (_BELOW_A_SEGMENT, hard))
    try:
        with _without_complaints(1), _without_complaints(2):
            yield
            time.sleep(_LOG_DELAY)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        sys.dont_write_bytecode = wrote_no_bytecode


@contextlib.contextmanager
def _without_complaints(descriptor: int) -> Iterator[None]:
    """Drops Fast DDS's errors about the missing segment, and removes the empty file they name."""
    original = os.dup(descriptor)
    with open(os.memfd_create("output"), "w+b") as held:
        os.dup2(held.fileno(), descriptor)
        try:
            yield
        finally:
            os.dup2(original, descriptor)
            os.close(original)
            held.seek(0)
            lines = held.readlines()
            with contextlib.suppress(OSError):
                os.write(descriptor, b"".join(x for x in lines if not _COMPLAINT.search(x)))
                for name in _STUB.findall(b"".join(lines)):
                    os.unlink(b"/dev/shm/" + name)
