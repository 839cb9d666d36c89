"""Threads with an engine each. Kernels release the GIL, so they use all cores."""

from __future__ import annotations

import math
import os
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.engine import Engine
from reach_monitor.reach.methods import make_engine

T = TypeVar("T")
R = TypeVar("R")

_LONGEST_WAIT = 0.2


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of `count` threads that share as many engines."""

    def __init__(self, problem: Problem, network: Evaluable, count: int) -> None:
        self.engines = [make_engine(problem, network, uses_slabs=True) for _ in range(count)]
        self.engines[0].warm_up()
        self._deadline = -math.inf
        self._idle: queue.SimpleQueue[Engine] = queue.SimpleQueue()
        for engine in self.engines:
            self._idle.put(engine)
        self._leader = ThreadPoolExecutor(1)
        self._pool = ThreadPoolExecutor(count)

    def _allow(self, is_allowed: bool) -> None:
        for engine in self.engines:
            engine.allow(is_allowed)

    def run_within(self, seconds: float, job: Callable[[], R]) -> R:
        """Runs a job that uses the engines, and lets them compute for at most `seconds`.

        Python cannot interrupt a kernel, so the job gets a thread of its own while the caller's
        keeps watch. At the deadline, or at Ctrl-C, running tubes end and `is_late` turns true.
        """
        self._deadline = time.monotonic() + seconds
        self._allow(True)
        try:
            future = self._leader.submit(job)
            # Python misses a signal that comes just as a wait begins, until that wait has ended.
            while not (future.done() or self.is_late()):
                wait([future], min(self._deadline - time.monotonic(), _LONGEST_WAIT))
        finally:
            self._deadline = -math.inf
            self._allow(False)
        return future.result()

    def is_late(self) -> bool:
        return time.monotonic() >= self._deadline

    def map(self, job: Callable[[Engine, T], R], items: Sequence[T]) -> Iterator[R]:
        """Runs job(engine, item) for each item on a free engine, and yields the results in
        order. With nothing to do side by side, it spares the hand-over to another thread."""

        def with_engine(item: T) -> R:
            engine = self._idle.get()
            try:
                return job(engine, item)
            finally:
                self._idle.put(engine)

        is_serial = len(items) == 1 or len(self.engines) == 1
        return map(with_engine, items) if is_serial else self._pool.map(with_engine, items)

    def close(self) -> None:
        self._leader.shutdown()
        self._pool.shutdown(cancel_futures=True)
