"""What all nodes share: the problem, parameters, the managed life cycle, and their inputs."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from reach_monitor import msg
from reach_monitor.messages import reading
from reach_monitor.messages.codec import Codec, message_type
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.errors import Mistake, ProblemError, quote
from reach_monitor.problem.loader import load_problem
from reach_monitor.ros.transport import without_shared_memory
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.parameter_file import check_parameter_file, misspelt
from reach_monitor.safety.settings import Settings, bad_parameter, read_settings, setting
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.localization import estimate_type

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

S = TypeVar("S")

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For subscriptions that want only the latest message. It matches any publisher."""
EVERY = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@dataclasses.dataclass(frozen=True)
class Startup:
    problem: str = setting("", "Path of the problem file.")
    autostart: bool = setting(True, "Configure and activate without a lifecycle manager.")


class _Unserved(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """The executor does not wait for what is in this group."""

    def can_execute(self, _: object) -> bool:
        return False


class ProblemNode(LifecycleNode):  # type: ignore[misc]
    """A lifecycle node that works from a problem file.

    Configuring reads the problem file and calls `prepare`. Activating calls `start`, and
    deactivating calls `stop` and ends the subscriptions and timers.
    """

    def __init__(self, name: str, shares_memory: bool = True) -> None:
        with contextlib.nullcontext() if shares_memory else without_shared_memory():
            super().__init__(name)
        self._declared: list[str] = []
        self.uses_sim_time = bool(self.get_parameter("use_sim_time").value)
        self.startup = self.declare(Startup)
        if not self.startup.problem:
            raise bad_parameter(name, "problem", "", "Add --ros-args -p problem:=FILE.")
        self.failure: Exception | None = None
        self.is_active = False
        self._while_active: list[Callable[[], object]] = []
        self._while_configured: list[Callable[[], object]] = []

    def prepare(self) -> None:
        """Builds what the node needs, and its publishers, once the problem is loaded."""
        raise NotImplementedError

    def start(self) -> None:
        """Creates the subscriptions and timers."""
        raise NotImplementedError

    def stop(self) -> None:
        """Sends the last messages, while the node can still publish."""

    def on_configure(self, _: object) -> Any:
        try:
            self.problem = load_problem(os.path.expanduser(self.startup.problem))
            self.robot = robot_of(self.problem)
            self.period = self.robot.cycle
            self.prepare()
        except Exception as error:  # rclpy would swallow it.
            self.failure = error
            _undo(self._while_configured)
            if not self.startup.autostart:
                self.get_logger().error(
                    str(error) if isinstance(error, ProblemError) else repr(error)
                )
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: object) -> Any:
        self.start()
        self.is_active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: object) -> Any:
        if self.is_active:
            self.is_active = False
            self.stop()
        _undo(self._while_active)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: object) -> Any:
        _undo(self._while_configured)
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: object) -> Any:
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def parameter(self, name: str, default: object, description: str) -> Any:
        """Declares a read-only parameter and returns its value. `1` is as good as `1.0`."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        self._declared.append(name)
        return self.declare_parameter(name, default, descriptor).value

    def refuse_unknown_parameters(self, arguments: Sequence[str]) -> None:
        """Raises `ProblemError` if the process's arguments give this node a misspelt parameter."""
        name = self.get_name()
        own = self._declared
        for flag, path in itertools.pairwise(arguments):
            if flag == "--params-file":
                check_parameter_file(Path(path), name, self.get_namespace(), own)
        for key in self._parameter_overrides:
            if meant := misspelt(key, own, self._parameter_overrides):
                raise ProblemError(
                    f"{name}: unknown parameter {quote(key)}. Did you mean '{meant}'?"
                )

    def declare(self, kind: type[S]) -> S:
        """Declares a parameter for each field of a settings class, and returns the settings."""
        values = {
            field.name: self.parameter(field.name, field.default, field.metadata["description"])
            for field in dataclasses.fields(kind)  # type: ignore[arg-type]
        }
        return read_settings(kind, values, self.get_name())

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def publisher(self, kind: Any, topic: str, qos: Any = 10) -> Any:
        publisher = self.create_publisher(kind, topic, qos)
        self._while_configured.append(lambda: self.destroy_publisher(publisher))
        return publisher

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[..., object], *qos: Any, raw: bool = False
    ) -> list[Any]:
        """Subscribes until the node is deactivated, once for each QoS profile.

        No single profile matches both latched and other publishers. With `raw`, the callback gets
        the serialized message.
        """
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        subscriptions = []
        for profile in qos:
            subscription = self.create_subscription(
                kind, topic, callback, profile, event_callbacks=quiet, raw=raw
            )
            self._while_active.append(lambda own=subscription: self.destroy_subscription(own))  # type: ignore[misc]
            subscriptions.append(subscription)
        return subscriptions

    def subscribe_polled(self, kind: Any, topic: str, qos: Any) -> Any:
        """Subscribes until the node is deactivated. The caller takes the messages itself."""
        subscription = self.create_subscription(
            kind,
            topic,
            lambda _: None,
            qos,
            callback_group=_Unserved(),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
        self._while_active.append(lambda: self.destroy_subscription(subscription))
        return subscription

    def serve(self, kind: Any, name: str, callback: Callable[[Any, Any], Any]) -> None:
        service = self.create_service(kind, name, callback)
        self._while_active.append(lambda: self.destroy_service(service))

    def client(self, kind: Any, name: str) -> Any:
        """A service's client, until the node is deactivated."""
        client = self.create_client(kind, name)
        self._while_active.append(lambda: self.destroy_client(client))
        return client

    def every(self, seconds: float, callback: Callable[[], None], is_wall: bool = False) -> Any:
        """Starts a timer that runs until the node is deactivated.

        It uses the steady clock, unless it follows a simulation. A timer on the system clock would
        stand still for as long as a time server has set that clock back.
        """
        is_steady = is_wall or not self.uses_sim_time
        clock = Clock(clock_type=ClockType.STEADY_TIME) if is_steady else None
        timer = self.create_timer(seconds, callback, clock=clock)
        self._while_active.append(lambda: self.destroy_timer(timer))
        return timer

    def codec(self, settings: Settings, parameter: str) -> Codec:
        """The codec for the message type that the setting `parameter` names."""
        name = getattr(settings, parameter) or settings.command_type
        try:
            kind = message_type(name)
        except Mistake as mistake:
            raise bad_parameter(self.get_name(), parameter, name, f"There is {mistake}") from None
        if parameter == "inputs_type":
            return Codec(kind, self.problem, "inputs", self.robot.inputs)
        fields = dict(zip(self.problem.controls, self.robot.command, strict=True))
        return Codec(kind, self.problem, "command", fields)

    def follow_estimates(
        self,
        listener: Listener,
        settings: Settings,
        first: Callable[[], None] = lambda: None,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """Passes each estimate and each fix to the listener. It calls `first` before an estimate,
        and `then` after it."""
        kind = estimate_type(self.problem, settings)

        def observe(estimate: Estimate) -> None:
            first()
            listener.observe(estimate, self.now())
            then()

        def observe_fix(message: Any) -> None:
            listener.observe_fix(reading.from_pose(message), self.now())

        if kind == "state":
            self.subscribe(
                msg.State, settings.state_topic, lambda m: observe(reading.from_state(m)), NEWEST
            )
        else:
            self.subscribe(
                Odometry, settings.odom_topic, lambda m: observe(reading.from_odometry(m)), NEWEST
            )
        if kind == "pose":
            self.subscribe(
                PoseWithCovarianceStamped, settings.pose_topic, observe_fix, LATCHED, NEWEST
            )

    def follow_inputs(self, listener: Listener, settings: Settings, codec: Codec) -> None:
        def observe(message: Any) -> None:
            listener.observe_inputs(codec.read(message), reading.frame_of(message), self.now())

        if self.robot.inputs:
            self.subscribe(codec.kind, settings.inputs_topic, observe, LATCHED, NEWEST)


def _undo(steps: list[Callable[[], object]]) -> None:
    while steps:
        steps.pop()()
