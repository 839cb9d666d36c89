"""Runs independent jobs here, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import importlib.util
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from reach_monitor.problem.errors import ProblemError, quote

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_TIMEOUT = 10


def run_jobs(
    function: Callable[[T], R], items: Sequence[T], jobs: int = 1, scheduler: str | None = None
) -> Iterator[R | Exception]:
    """Yields, in the order of the items, each result or what its job raised."""
    if scheduler:
        with _connect(scheduler) as client:
            futures = [client.submit(function, item, pure=False) for item in items]
            yield from (_outcome(future.result) for future in futures)
    elif jobs > 1 and len(items) > 1:
        yield from _in_processes(function, items, jobs)
    else:
        yield from (_outcome(function, item) for item in items)


def _in_processes(
    function: Callable[[T], R], items: Sequence[T], jobs: int
) -> Iterator[R | Exception]:
    """Runs the jobs in a pool of processes, and survives the death of one.

    A process that dies takes its whole pool along. The job that was due then runs alone, to see
    whether it is the cause, and the other unfinished ones get a new pool.
    """
    known: dict[int, R | Exception] = {}
    done = 0
    while done < len(items):
        places = [k for k in range(done, len(items)) if k not in known]
        has_broken = False
        results = _in_one_pool(function, [items[k] for k in places], jobs)
        for place, result in zip(places, results, strict=True):
            if not isinstance(result, BrokenProcessPool):
                known[place] = result
            elif not has_broken:
                (known[place],) = _in_one_pool(function, [items[place]], 1)
                has_broken = True
            while done in known:
                yield known.pop(done)
                done += 1


def _in_one_pool(
    function: Callable[[T], R], items: Sequence[T], jobs: int
) -> Iterator[R | Exception]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        futures = [_outcome(pool.submit, function, item) for item in items]
        yield from (f if isinstance(f, Exception) else _outcome(f.result) for f in futures)
    finally:
        pool.shutdown(cancel_futures=True)


def _outcome(call: Callable[..., R], *arguments: object) -> R | Exception:
    try:
        return call(*arguments)
    except Exception as error:
        return error


def _connect(address: str) -> Any:
    if not importlib.util.find_spec("distributed"):
        raise ProblemError("--scheduler needs Dask. Run: pip install 'dask[distributed]'")
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ProblemError(
            f"cannot reach the scheduler {quote(address)} ({quote(error, 120)}). Check the address."
        ) from None
