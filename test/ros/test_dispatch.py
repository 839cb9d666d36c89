"""The loop that serves a node, against a real peer."""

import time

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

import rclpy
from std_msgs.msg import Int32
from std_srvs.srv import Trigger

from reach_monitor.ros.dispatch import Dispatcher


@pytest.fixture
def served(graph):
    node = rclpy.create_node("served", namespace=graph.namespace, context=graph.node.context)
    dispatcher = Dispatcher(node)

    def serve_until(is_done):
        deadline = time.monotonic() + 30
        while not is_done():
            assert time.monotonic() < deadline
            for work in dispatcher.wait(0.05):
                work()

    yield node, serve_until
    dispatcher.close()
    node.destroy_node()


def test_subscriptions_that_come_and_go_get_their_messages(served):
    node, serve_until = served
    publisher = node.create_publisher(Int32, "number", 10)
    node.create_timer(0.01, lambda: publisher.publish(Int32(data=7)))
    first, second = [], []
    subscription = node.create_subscription(Int32, "number", lambda m: first.append(m.data), 10)
    serve_until(lambda: first)
    node.destroy_subscription(subscription)
    first.clear()
    node.create_subscription(Int32, "number", lambda m: second.append(m.data), 10)
    serve_until(lambda: len(second) >= 3)
    assert (first, second[:3]) == ([], [7, 7, 7])


def test_timer_that_is_due_but_has_just_been_cancelled_does_not_fire(served):
    node, serve_until = served
    fired = []
    node.create_timer(0.01, lambda: (fired.append("first"), second.cancel()))
    second = node.create_timer(0.01, lambda: fired.append("second"))
    time.sleep(0.05)
    serve_until(lambda: len(fired) >= 2)
    assert fired == ["first", "first"]


def test_service_is_answered_beside_a_timer_that_is_always_due(served):
    node, serve_until = served
    node.create_timer(1e-4, lambda: time.sleep(1e-3))
    node.create_service(Trigger, "ask", lambda *_: Trigger.Response(message="here"))
    client = node.create_client(Trigger, "ask")
    serve_until(client.service_is_ready)
    reply = client.call_async(Trigger.Request())
    serve_until(reply.done)
    assert reply.result().message == "here"
