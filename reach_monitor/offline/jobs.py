"""Runs independent jobs here, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import importlib.util
import multiprocessing
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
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
    """A process that dies takes its whole pool along. The job that was due then runs alone, to see
    whether it is the cause, and the rest get a new pool."""
    done = 0
    while done < len(items):
        with closing(_in_one_pool(function, items[done:], jobs)) as results:
            for result in results:
                if isinstance(result, BrokenProcessPool):
                    break
                done += 1
                yield result
        for result in _in_one_pool(function, items[done : done + 1], 1):
            done += 1
            yield result


def _in_one_pool(
    function: Callable[[T], R], items: Sequence[T], jobs: int
) -> Generator[R | Exception, None, None]:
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
