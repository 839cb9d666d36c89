"""Threads with an engine each. Kernels release the GIL, so they use all cores."""

from __future__ import annotations

import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.engine import Engine
from reach_monitor.reach.methods import make_engine

T = TypeVar("T")
R = TypeVar("R")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of `count` threads that share as many engines."""

    def __init__(self, problem: Problem, network: Evaluable, count: int) -> None:
        self.engines = [make_engine(problem, network) for _ in range(count)]
        self.engines[0].warm_up()
        self.deadline = 0.0
        self._idle: queue.SimpleQueue[Engine] = queue.SimpleQueue()
        for engine in self.engines:
            self._idle.put(engine)
        self._pool = ThreadPoolExecutor(count)

    def _allow(self, is_allowed: bool) -> None:
        for engine in self.engines:
            engine.allow(is_allowed)

    @contextmanager
    def limited_to(self, seconds: float) -> Iterator[None]:
        """Lets the engines run for at most `seconds`. Running tubes end at the deadline, and also
        when the block is left, as by Ctrl-C."""
        self.deadline = time.monotonic() + seconds
        self._allow(True)
        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), self._allow, [False])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            self._allow(False)

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline

    def map(self, job: Callable[[Engine, T], R], items: Iterable[T]) -> Iterator[R]:
        """Runs job(engine, item) for each item on a free engine, and yields the results in
        order."""

        def with_engine(item: T) -> R:
            engine = self._idle.get()
            try:
                return job(engine, item)
            finally:
                self._idle.put(engine)

        return self._pool.map(with_engine, items)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
