"""The ONNX operators that work on groups of entries: convolution, pooling and reduction.

Each finds its windows: for every result, the flat positions of the entries that it reads, along a
last axis. The position -1 is padding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.network.builder import WITHOUT_NETWORK, Builder, check_size
from reach_monitor.network.onnx_call import Call
from reach_monitor.network.signals import Positions, Signal, join
from reach_monitor.problem.errors import Mistake

_PADDING, _PAST_PADDING = -1, -2


def _sliding_windows(call: Call, kernel: Sequence[int]) -> Positions:
    """Returns the windows of a kernel that slides over the input, of shape (batch, channels,
    *places, kernel entries). With `ceil_mode`, the last may reach _PAST_PADDING."""
    x = call.signal(0)
    axes = len(kernel)
    if len(x.shape) != axes + 2:
        raise ValueError(f"the kernel has {axes} axes, and the input has the shape {x.shape}")
    strides = call.option("strides", [1] * axes)
    dilations = call.option("dilations", [1] * axes)
    pads = call.option("pads", [0] * 2 * axes)
    auto_pad = call.option("auto_pad", b"NOTSET")
    rounds_up = call.option("ceil_mode", 0)
    if auto_pad.startswith(b"SAME") and max(dilations) > 1:
        raise Mistake("runtimes disagree on how to pad a dilated kernel", "Export explicit pads.")
    spans = [(size - 1) * step + 1 for size, step in zip(kernel, dilations, strict=True)]
    windows = x.positions()
    for axis, (span, stride) in enumerate(zip(spans, strides, strict=True)):
        length = x.shape[2 + axis]
        before, after = (pads[axis], pads[axes + axis]) if auto_pad == b"NOTSET" else (0, 0)
        if auto_pad.startswith(b"SAME"):
            total = (math.ceil(length / stride) - 1) * stride + span - length
            if total < 0:
                raise Mistake(
                    "runtimes disagree on padding that is negative", "Export explicit pads."
                )
            before = total // 2 if auto_pad == b"SAME_UPPER" else total - total // 2
            after = total - before
        room = before + length + after - span
        places = room // stride + 1
        if rounds_up and room % stride and places * stride < before + length:
            places += 1
        if places < 1 or min(before, after) < 0:
            raise ValueError("the kernel does not fit into the padded input")
        if places > 1 and sum(size > 1 for size in x.shape[2:]) > 1:
            raise Mistake(
                "it slides over an image, and only one axis is supported", WITHOUT_NETWORK
            )
        check_size(places, windows.size // length * places * kernel[axis])
        read = stride * np.arange(places)[:, None] + np.arange(0, span, dilations[axis]) - before
        windows = np.moveaxis(windows, 2 + axis, -1)
        windows = np.where(
            (read >= 0) & (read < length), windows[..., read.clip(0, length - 1)], -1
        )
        windows[..., read >= length + after] = _PAST_PADDING
        windows = np.moveaxis(windows, -2, 2 + axis)
    return windows.reshape(*windows.shape[: 2 + axes], -1)


def conv(call: Call) -> Signal:
    kernel = call.constant(1)
    if tuple(call.option("kernel_shape", kernel.shape[2:])) != kernel.shape[2:]:
        raise ValueError("kernel_shape is not the shape of the weights")
    groups = call.option("group", 1)
    windows = _sliding_windows(call, kernel.shape[2:])
    batch, channels, *places, size = windows.shape
    if channels != groups * kernel.shape[1]:
        raise ValueError(f"the input has {channels} channels, not {groups * kernel.shape[1]}")
    # Both get the axes (batch, group, filter of the group, place, channel and kernel entry).
    windows = windows.reshape(batch, groups, 1, channels // groups, -1, size).swapaxes(3, 4)
    windows = windows.reshape(*windows.shape[:4], -1)
    factors = kernel.reshape(1, groups, len(kernel) // groups, 1, -1)
    sums = call.builder.weighted_sums(call.signal(0), windows, factors)
    bias = call.constant(2).reshape(-1, *[1] * len(places))
    return call.builder.shift(sums.reshape((batch, len(kernel), *places)), bias)


def _pooling_windows(call: Call) -> Positions:
    windows = _sliding_windows(call, call.option("kernel_shape"))
    if (windows < 0).all(axis=-1).any():
        raise ValueError("a window holds nothing but padding")
    return windows


def average_pool(call: Call) -> Signal:
    windows = _pooling_windows(call)
    least = _PADDING if call.option("count_include_pad", 0) else 0
    counts = (windows >= least).sum(axis=-1, keepdims=True)
    return call.builder.weighted_sums(call.signal(0), windows, 1 / counts)


def max_pool(call: Call) -> Signal:
    windows = _pooling_windows(call)
    # Padding never wins, so an entry of the same window can stand in for it.
    windows = np.where(windows < 0, windows.max(axis=-1, keepdims=True), windows)
    return _largest(call.builder, call.signal(0), windows)


def _largest(builder: Builder, x: Signal, windows: Positions) -> Signal:
    """Returns the largest entry of each window, by comparing pairs until one is left."""
    while windows.shape[-1] > 1:
        half = windows.shape[-1] // 2
        winners = builder.maximum(
            x.take(windows[..., :half]), x.take(windows[..., half : 2 * half])
        )
        unpaired = windows[..., 2 * half :]
        windows = np.concatenate([x.offset.size + winners.positions(), unpaired], axis=-1)
        x = join([x, winners])
    return x.take(windows[..., 0])


def windows_along(x: Signal, axes: Sequence[int]) -> Positions:
    """Returns the windows that span whole axes. Those axes are kept, with the length 1."""
    moved = np.moveaxis(x.positions(), axes, range(-len(axes), 0))
    reduced = {axis % len(x.shape) for axis in axes}
    return moved.reshape(*(1 if k in reduced else size for k, size in enumerate(x.shape)), -1)


def mean(builder: Builder, x: Signal, windows: Positions) -> Signal:
    """Returns each window's mean. The bounds allow for the rounding of 1 / size."""
    return builder.weighted_sums(x, windows, np.array(1 / windows.shape[-1]))


def reduce(call: Call) -> Signal:
    """Imports ReduceMean, ReduceSum, ReduceMax, ReduceMin and global pooling."""
    x, builder = call.signal(0), call.builder
    rank = len(x.shape)
    axes = [int(axis) for axis in call.constant(1, call.option("axes", [])).ravel()]
    keeps_axes = call.option("keepdims", 1)
    if call.option("noop_with_empty_axes", 0) and not axes:
        return x
    axes = axes or list(range(2 if call.operator.startswith("Global") else 0, rank))
    windows = windows_along(x, axes)
    if not keeps_axes:
        windows = windows.squeeze(tuple(axis % rank for axis in axes))
    match call.operator:
        case "ReduceSum":
            return builder.weighted_sums(x, windows, np.array(1.0))
        case "ReduceMax" | "GlobalMaxPool":
            return _largest(builder, x, windows)
        case "ReduceMin":
            return builder.negate(_largest(builder, builder.negate(x), windows))
    return mean(builder, x, windows)
