"""What numba has no words for, in LLVM's: pointers, calls, prefetching and vector registers."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen
from numba.extending import intrinsic

# So many paths of four sums fill half of the processor's vector registers.
WIDE = 32 if "+avx512f" in codegen.get_host_cpu_features() else 8


@intrinsic
def floats(typing: Any, address: Any) -> Any:
    """Read an address as a pointer to floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.CPointer(numba.float64)(address), generate


@intrinsic
def call(typing: Any, address: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return numba.int32(address, words), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for the cache line at an address, which need not be valid."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = builder.inttoptr(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, flag(0), flag(3), flag(1)])  # to read, to keep, data
        return context.get_dummy_value()

    return numba.void(address), generate


def weighted_sums(paths: int) -> Any:
    """Return an intrinsic that holds a few sums over ``paths`` paths in vector registers.

    For each i, it sets outs[i] = factors[i] * starts[i] + Σ weights[i][k] * row k, over ``depth``
    rows that lie ``pitch`` bytes apart from ``rows`` on. All but the factors are addresses.
    """
    vector = ir.VectorType(ir.DoubleType(), paths)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        outs, factors, starts, weights = (cgutils.unpack_tuple(builder, a) for a in arguments[:4])
        rows, pitch, depth = arguments[4:]

        def at(address: Any, kind: Any, index: Any = None, size: Any = None) -> Any:
            if index is not None:
                address = builder.add(address, builder.mul(index, size))
            return builder.inttoptr(address, kind.as_pointer())

        def times(number: Any, row: Any) -> Any:
            first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
            spread = builder.shuffle_vector(
                first, first, ir.VectorType(ir.IntType(32), paths)(None)
            )
            return builder.fmul(spread, row, flags=["contract"])

        sums = [
            cgutils.alloca_once_value(
                builder, times(factor, builder.load(at(start, vector), align=8))
            )
            for factor, start in zip(factors, starts, strict=True)
        ]
        with cgutils.for_range(builder, depth) as k:
            row = builder.load(at(rows, vector, k.index, pitch), align=8)
            for total, own in zip(sums, weights, strict=True):
                term = times(builder.load(at(own, ir.DoubleType(), k.index, pitch.type(8))), row)
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for total, out in zip(sums, outs, strict=True):
            builder.store(builder.load(total), at(out, vector), align=8)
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
        return numba.void(outs, factors, starts, weights, *[numba.int64] * 3), generate

    return add_up
