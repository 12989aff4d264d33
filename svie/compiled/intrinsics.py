"""What numba has no words for, in LLVM's: pointers, calls, prefetching and vector registers.

An intrinsic returns its signature, and a function that writes its instructions with a ``builder``.
"""

from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from svie.compiled.arena import FLOAT, LINE

WIDE = 32 if "+avx512f" in codegen.get_host_cpu_features() else LINE
"""So many paths of four sums fill half of the processor's vector registers."""

inline = numba.njit(inline="always")
lean = numba.njit(_nrt=False, error_model="numpy", fastmath={"contract"})
"""Compiles a function that allocates nothing, so that its slices need not be counted."""

_INT = ir.IntType(32)


@inline
def address(array: Any) -> Any:
    """Return where an array starts in memory."""
    return np.int64(array.ctypes.data)


@intrinsic
def floats(typing: Any, address: Any) -> Any:
    """Read an address as a pointer to floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer_type = context.get_value_type(signature.return_type)
        return builder.inttoptr(arguments[0], pointer_type)

    return numba.types.CPointer(numba.float64)(address), generate


@intrinsic
def call(typing: Any, address: Any, pointers: Any) -> Any:
    """Call the C function at an address with a tuple of addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        function_type = ir.FunctionType(_INT, [value.type for value in values])
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        return builder.call(function, values)

    return numba.int32(address, pointers), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for the cache line at an address, which need not be valid."""
    to_read = _INT(0)
    keep_in_every_cache = _INT(3)
    as_data = _INT(1)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], function_type)
        builder.call(function, [pointer, to_read, keep_in_every_cache, as_data])
        return context.get_dummy_value()

    return numba.void(address), generate


@intrinsic
def prefer_wide_vectors(typing: Any) -> Any:
    """Let LLVM vectorise the calling function's loops with AVX-512, which it otherwise avoids."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite has no name for this attribute. Without it the results are the same.
        with suppress(TypeError):
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate


class _Vectors:
    """Writes LLVM's instructions for vectors of so many ``paths``."""

    def __init__(self, builder: Any, paths: int) -> None:
        self._builder = builder
        self._type = ir.VectorType(ir.DoubleType(), paths)

    def offset(self, address: Any, index: Any, size: Any) -> Any:
        return self._builder.add(address, self._builder.mul(index, size))

    def number_at(self, address: Any) -> Any:
        return self._builder.load(self._builder.inttoptr(address, ir.DoubleType().as_pointer()))

    def load(self, address: Any) -> Any:
        return self._builder.load(self._pointer(address), align=FLOAT)

    def store(self, vector: Any, address: Any) -> None:
        self._builder.store(vector, self._pointer(address), align=FLOAT)

    def times(self, number: Any, vector: Any) -> Any:
        builder = self._builder
        zeros = self._type(None)
        in_first_lane = builder.insert_element(zeros, number, _INT(0))
        all_from_first = ir.VectorType(_INT, self._type.count)(None)
        in_every_lane = builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)
        return builder.fmul(in_every_lane, vector, flags=["contract"])

    def add_to(self, variable: Any, vector: Any) -> None:
        total = self._builder.fadd(self._builder.load(variable), vector, flags=["contract"])
        self._builder.store(total, variable)

    def _pointer(self, address: Any) -> Any:
        return self._builder.inttoptr(address, self._type.as_pointer())


def weighted_sums(paths: int) -> Any:
    """Return an intrinsic that holds a few sums over ``paths`` paths in vector registers.

    For each i, it sets outs[i] = factors[i] * starts[i] + Σ weights[i][k] * row k, over ``depth``
    rows that lie ``pitch`` bytes apart from ``rows`` on. All but the factors are addresses.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tuples = [cgutils.unpack_tuple(builder, argument) for argument in arguments[:4]]
        outs, factors, starts, weights = tuples
        rows, pitch, depth = arguments[4:]
        vectors = _Vectors(builder, paths)

        totals = []
        for factor, start in zip(factors, starts, strict=True):
            scaled = vectors.times(factor, vectors.load(start))
            totals.append(cgutils.alloca_once_value(builder, scaled))
        with cgutils.for_range(builder, depth) as k:
            row = vectors.load(vectors.offset(rows, k.index, pitch))
            for total, own in zip(totals, weights, strict=True):
                weight = vectors.number_at(vectors.offset(own, k.index, pitch.type(FLOAT)))
                vectors.add_to(total, vectors.times(weight, row))
        for total, out in zip(totals, outs, strict=True):
            vectors.store(builder.load(total), out)
        return context.get_dummy_value()

    @intrinsic
    def add_up(
        typing: Any,
        outs: Any,
        factors: Any,
        starts: Any,
        weights: Any,
        rows: Any,
        pitch: Any,
        depth: Any,
    ) -> Any:
        integer = numba.int64
        return numba.void(outs, factors, starts, weights, integer, integer, integer), generate

    return add_up
