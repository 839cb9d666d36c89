"""Passes a named tuple of arrays to kernels as one pointer.

Numba passes a tuple by value: it unpacks every array at each call from Python, and copies all
their descriptions at each call between kernels. That would cost more than the arithmetic.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core.typing.templates import AttributeTemplate

from reach_monitor.arithmetic.compiled import Integers

T = TypeVar("T", bound=tuple[Any, ...])

_types: Any = numba.types
_extending: Any = extending
_WORD = ir.IntType(64)


def pin(value: T) -> T:
    """Returns a stand-in for a named tuple, whose fields both Python and kernels read by name. The
    fields may be integers, booleans, C-contiguous arrays, and more such tuples."""
    return cast(T, _Pinned(value))


class _Pinned:
    def __init__(self, value: Any) -> None:
        vars(self).update(value._asdict())
        self._value = value
        self._words: Integers = np.array(list(_words(value)), np.int64)
        self._address = self._words.ctypes.data
        self._numba_type_ = _PinnedType(cast(Any, numba).typeof(value))

    def __reduce__(self) -> Any:
        """Pins a copy anew, because its arrays have other addresses."""
        return pin, (self._value,)


def _words(value: Any) -> Iterator[int]:
    """Flattens a value to 64-bit words. An array becomes its address and its shape."""
    if isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray) and value.flags.c_contiguous:
        yield from (value.ctypes.data, *value.shape)
    elif isinstance(value, int):
        yield value
    else:
        raise TypeError(f"cannot pin {value!r}")


def _word_count(kind: Any) -> int:
    if isinstance(kind, _types.BaseTuple):
        return sum(map(_word_count, kind))
    return 1 + getattr(kind, "ndim", 0)


class _PinnedType(_types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Pinned({record})")

    def field(self, name: str) -> tuple[Any, int]:
        """Returns a field's type, and the index of its first word."""
        kinds = list(self.record)
        index = self.record.fields.index(name)
        kind = kinds[index]
        offset = sum(map(_word_count, kinds[:index]))
        return _PinnedType(kind) if isinstance(kind, _types.BaseTuple) else kind, offset


class _Fields(AttributeTemplate):
    key = _PinnedType

    def generic_resolve(self, pinned: _PinnedType, name: str) -> Any:  # type: ignore[override]
        return pinned.field(name)[0] if name in pinned.record.fields else None


def _model(manager: Any, kind: _PinnedType) -> Any:
    return _extending.models.PrimitiveModel(manager, kind, _WORD.as_pointer())


def _unbox(_: _PinnedType, value: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(value, "_address")
    address = unboxer.pyapi.long_as_voidptr(number)
    unboxer.pyapi.decref(number)
    return _extending.NativeValue(unboxer.builder.bitcast(address, _WORD.as_pointer()))


def _read_field(context: Any, builder: Any, pinned: _PinnedType, words: Any, name: str) -> Any:
    kind, offset = pinned.field(name)
    if isinstance(kind, _PinnedType):
        return builder.gep(words, [_WORD(offset)])
    loaded = [
        builder.load(builder.gep(words, [_WORD(offset + k)])) for k in range(_word_count(kind))
    ]
    for word in loaded:
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if not isinstance(kind, _types.Array):
        return context.cast(builder, loaded[0], _types.int64, kind)
    array = context.make_array(kind)(context, builder)
    size = kind.dtype.bitwidth // 8
    strides = [_WORD(size)]
    for length in reversed(loaded[2:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(loaded[0], array.data.type)
    context.populate_array(
        array, data=data, shape=loaded[1:], strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


_extending.infer_getattr(_Fields)
_extending.register_model(_PinnedType)(_model)
_extending.unbox(_PinnedType)(_unbox)
_extending.lower_getattr_generic(_PinnedType)(_read_field)
