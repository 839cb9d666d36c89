"""Runs independent jobs here, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import importlib.util
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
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
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(min(jobs, len(items)), context)
        try:
            futures = [pool.submit(function, item) for item in items]
            yield from (_outcome(future.result) for future in futures)
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield from (_outcome(function, item) for item in items)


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
