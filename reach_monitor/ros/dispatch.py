"""Hands a node's messages and timers to their callbacks, at a fraction of an executor's cost.

rclpy's executor builds two wait sets for each message, over all of a node's entities, and wraps the
callback in a task. For a lifecycle node that takes about as long as half a cycle of the monitor.
Its EventsExecutor is experimental, and Humble has none. So this waits on one wait set, and leaves
only the rare work to the executor: services, their replies, and QoS events.
"""

from __future__ import annotations

import functools
import inspect
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

Work = Callable[[], None]

_EVENTS_PERIOD = 1.0
"""Wall seconds between two turns of the executor, when no service asks for one."""


class _Entities(NamedTuple):
    timers: list[Any]
    subscriptions: list[Any]
    services: list[Any]
    clients: list[Any]


class Dispatcher:
    """Serves one node on the calling thread, in the executor's order: timers, then one message of
    each subscription, then the rest."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._executor_ran_at = time.monotonic()
        self._watch(self._present_entities())

    def close(self) -> None:
        self._executor.shutdown()

    def wait(self, timeout: float) -> list[Work]:
        """Waits for at most `timeout` seconds, and returns what is ready. Call each in turn."""
        if (entities := self._present_entities()) != self._entities:
            self._watch(entities)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for add, handle in self._additions:
            add(handle)
        wait_set.wait(round(timeout * 1e9))
        ready = wait_set.get_ready_entities("timer") + wait_set.get_ready_entities("subscription")
        work = [self._work[pointer] for pointer in ready]
        is_asked = wait_set.get_ready_entities("service") or wait_set.get_ready_entities("client")
        if is_asked or time.monotonic() - self._executor_ran_at > _EVENTS_PERIOD:
            work.append(self._run_executor)  # It comes last, since a service may destroy the rest.
        return work

    def _present_entities(self) -> _Entities:
        node = self._node
        return _Entities(
            list(node.timers), list(node.subscriptions), list(node.services), list(node.clients)
        )

    def _watch(self, entities: _Entities) -> None:
        """Makes the wait set for these entities."""
        self._entities = entities
        timers, subscriptions, services, clients = entities
        subscriptions = [item for item in subscriptions if item.callback_group.can_execute(item)]
        guard_conditions = events = 0
        self._wait_set = wait_set = rclpy_implementation.WaitSet(
            len(subscriptions),
            guard_conditions,
            len(timers),
            len(clients),
            len(services),
            events,
            self._node.context.handle,
        )
        self._additions = [
            *((wait_set.add_timer, item.handle) for item in timers),
            *((wait_set.add_subscription, item.handle) for item in subscriptions),
            *((wait_set.add_service, item.handle) for item in services),
            *((wait_set.add_client, item.handle) for item in clients),
        ]
        self._work: dict[int, Work] = {}
        """By the address of the entity's handle."""
        for timer in timers:
            self._work[timer.handle.pointer] = functools.partial(_fire, timer)
        for item in subscriptions:
            wants_info = len(inspect.signature(item.callback).parameters) == 2
            self._work[item.handle.pointer] = functools.partial(_deliver, item, wants_info)

    def _run_executor(self) -> None:
        self._executor_ran_at = time.monotonic()
        self._executor.spin_once(timeout_sec=0)


def _fire(timer: Any) -> None:
    if timer.handle.is_timer_ready():  # An earlier callback may have reset or cancelled it.
        timer.handle.call_timer()
        timer.callback()


def _deliver(subscription: Any, wants_info: bool) -> None:
    if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
        subscription.callback(*(taken if wants_info else taken[:1]))
