"""NumPy's normals, bit for bit and several times faster, for all groups of a block in one call.

The bits are SFC64's, and the method is Marsaglia and Tsang's ziggurat with NumPy's 256 layers.
"""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba.np.random import _constants as layers

from svie.compiled.arena import arena
from svie.compiled.cache import cached
from svie.problem.checks import Array
from svie.problem.noise import GROUP, Normals, Seed, Stream

_U = np.uint64
# By a draw's lowest nine bits, of which the last is its sign.
_WIDTHS = np.concatenate([layers.wi_double, -layers.wi_double])
_CORES, _HEIGHTS = layers.ki_double, layers.fi_double
_TAIL, _TAIL_SCALE = layers.ziggurat_nor_r, layers.ziggurat_nor_inv_r


class CompiledNormals(Normals):
    """The same numbers as its base class."""

    def __init__(self, seed: Seed, stream: Stream, paths: range, width: int) -> None:
        super().__init__(seed, stream, paths, width)
        self._states = np.array([g.bit_generator.state["state"]["state"] for g in self._generators])
        self._out = np.empty((0, 0, 0))

    def draw(self, scale: Array) -> Array:
        if len(self._out) < len(scale):
            # Spare columns keep the rows from being a power of two apart, which thrashes the cache.
            (self._out,) = arena((len(scale), self._width, -(-self._paths // 8) * 8 + 8))
        _fill(self._states, scale, self._out)
        return self._out[: len(scale), :, : self._paths]


@functools.cache
def normals() -> type[Normals]:
    """Return the fast class, unless this NumPy draws otherwise."""
    scale = np.ones(256)  # enough to reach the tail
    ours, theirs = (k(0, Stream.BROWNIAN, range(GROUP), 1) for k in (CompiledNormals, Normals))
    return CompiledNormals if np.array_equal(ours.draw(scale), theirs.draw(scale)) else Normals


@numba.njit(inline="always")
def _bits(state: Any) -> Any:
    a, b, c, count = state
    bits = a + b + count
    turned = (c << _U(24)) | (c >> _U(40))
    return bits, (b ^ (b >> _U(11)), c + (c << _U(3)), turned + bits, count + _U(1))


@numba.njit
def _uniform(state: Any) -> Any:
    bits, state = _bits(state)
    return np.int64(bits >> _U(11)) * 2.0**-53, state


@numba.njit(inline="always")
def _point(bits: Any) -> Any:
    """Return a draw's layer, its abscissa, and whether that lies in the layer's core."""
    layer, size = bits & _U(255), (bits >> _U(9)) & _U(2**52 - 1)
    return layer, np.int64(size) * _WIDTHS[bits & _U(511)], size < _CORES[layer]


@numba.njit
def _beyond_core(bits: Any, state: Any) -> Any:
    """Finish one of the few draws that the core of their layer does not settle."""
    while True:
        layer, x, settled = _point(bits)
        if settled:
            return x, state
        while not layer:
            u, state = _uniform(state)
            v, state = _uniform(state)
            excess = -_TAIL_SCALE * math.log1p(-u)
            if -2 * math.log1p(-v) > excess * excess:
                return (-1 if (bits >> _U(17)) & _U(1) else 1) * (_TAIL + excess), state
        u, state = _uniform(state)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer - _U(1)]
        if (high - low) * u + low < math.exp(-0.5 * x * x):
            return x, state
        bits, state = _bits(state)


@cached(numba.njit, "void(uint64[:, ::1], float64[::1], float64[:, :, ::1])", nogil=True)
def _fill(states: Any, scale: Array, out: Any) -> None:
    for group in range(len(states)):
        first, stop = _U(group * GROUP), _U((group + 1) * GROUP)
        last = min(stop, _U(out.shape[2]))
        state = states[group, 0], states[group, 1], states[group, 2], states[group, 3]
        for step in range(len(scale)):
            deviation = scale[step]
            for noise in range(out.shape[1]):
                for path in range(first, last):
                    bits, state = _bits(state)
                    _, x, settled = _point(bits)
                    if not settled:
                        x, state = _beyond_core(bits, state)
                    out[step, noise, path] = x * deviation
                for _ in range(last, stop):  # paths that are not run use up their bits too
                    bits, state = _bits(state)
                    if not _point(bits)[2]:
                        state = _beyond_core(bits, state)[1]
        states[group, 0], states[group, 1], states[group, 2], states[group, 3] = state
