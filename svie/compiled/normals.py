"""NumPy's normals, bit for bit and several times faster, for all groups of a block in one call.

The bits are SFC64's, and the method is Marsaglia and Tsang's ziggurat with NumPy's 256 layers. The
density is covered by layers of equal area. A draw picks a layer and a point along it, and nearly
always that lies in the layer's core, which is wholly under the density.
"""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba.np.random import _constants as layers

from svie.compiled.arena import arena, padded
from svie.compiled.cache import cached
from svie.compiled.intrinsics import inline
from svie.problem.arrays import Array
from svie.problem.noise import GROUP, Normals, Seed, Stream

_U = np.uint64
# From its lowest bit up, a draw holds 8 bits of a layer, a sign, and 52 bits of a distance.
_LAYER = _U(2**8 - 1)
_LAYER_AND_SIGN = _U(2**9 - 1)
_DISTANCE_FROM = _U(9)
_DISTANCE = _U(2**52 - 1)
_TAIL_SIGN = _U(2**17)  # NumPy takes it from among the distance's bits

_WIDTHS = np.concatenate([layers.wi_double, -layers.wi_double])  # by the layer and sign
_CORES = layers.ki_double
_HEIGHTS = layers.fi_double
_TAIL = layers.ziggurat_nor_r
_TAIL_SCALE = layers.ziggurat_nor_inv_r
# So many steps of one group are enough to reach the tail.
_TRIAL_STEPS = 256


class CompiledNormals(Normals):
    """The same numbers as its base class."""

    def __init__(self, seed: Seed, stream: Stream, paths: range, width: int) -> None:
        super().__init__(seed, stream, paths, width)
        states = [rng.bit_generator.state["state"]["state"] for rng in self._generators]
        self._states = np.array(states)  # (groups, 4)
        self._out = np.empty((0, 0, 0))

    def draw(self, scale: Array) -> Array:
        steps = len(scale)
        if len(self._out) < steps:
            (self._out,) = arena((steps, self._width, padded(self._paths)))
        _fill(self._states, scale, self._out)
        return self._out[:steps, :, : self._paths]


@functools.cache
def normals() -> type[Normals]:
    """Return the fast class, unless this NumPy draws otherwise."""
    scale = np.ones(_TRIAL_STEPS)
    ours = CompiledNormals(0, Stream.BROWNIAN, range(GROUP), 1).draw(scale)
    numpys = Normals(0, Stream.BROWNIAN, range(GROUP), 1).draw(scale)
    return CompiledNormals if np.array_equal(ours, numpys) else Normals


@inline
def _bits(state: Any) -> Any:
    """Return SFC64's next 64 bits, and its state after them."""
    a, b, c, count = state
    bits = a + b + count
    rotated = (c << _U(24)) | (c >> _U(40))
    a = b ^ (b >> _U(11))
    b = c + (c << _U(3))
    c = rotated + bits
    return bits, (a, b, c, count + _U(1))


@numba.njit
def _uniform(state: Any) -> Any:
    """Return a number in [0, 1) from the highest 53 bits, and the next state."""
    bits, state = _bits(state)
    return np.int64(bits >> _U(11)) * 2.0**-53, state


@inline
def _point(bits: Any) -> Any:
    """Return a draw's abscissa, and whether that lies in its layer's core."""
    distance = (bits >> _DISTANCE_FROM) & _DISTANCE
    x = np.int64(distance) * _WIDTHS[bits & _LAYER_AND_SIGN]
    return x, distance < _CORES[bits & _LAYER]


@numba.njit
def _beyond_core(bits: Any, state: Any) -> Any:
    """Finish one of the few draws that the core of their layer does not settle."""
    while True:
        x, in_core = _point(bits)
        if in_core:
            return x, state
        layer = bits & _LAYER
        while layer == 0:  # the lowest layer ends in the tail, which is sampled by rejection
            u, state = _uniform(state)
            v, state = _uniform(state)
            excess = -_TAIL_SCALE * math.log1p(-u)
            if -2 * math.log1p(-v) > excess * excess:
                sign = -1 if bits & _TAIL_SIGN else 1
                return sign * (_TAIL + excess), state
        # Any other ends in a wedge, where a random height must lie under the density.
        u, state = _uniform(state)
        low = _HEIGHTS[layer]
        high = _HEIGHTS[layer - _U(1)]
        if (high - low) * u + low < math.exp(-0.5 * x * x):
            return x, state
        bits, state = _bits(state)


@cached(numba.njit, "void(uint64[:, ::1], float64[::1], float64[:, :, ::1])", nogil=True)
def _fill(states: Any, scale: Array, out: Any) -> None:
    """Fill ``out`` (steps, noises, paths) with normals times each step's ``scale``."""
    for group in range(len(states)):
        first = _U(group * GROUP)
        stop = _U((group + 1) * GROUP)
        stop_kept = min(stop, _U(out.shape[2]))
        saved = states[group]
        state = (saved[0], saved[1], saved[2], saved[3])
        for step in range(len(scale)):
            deviation = scale[step]
            for noise in range(out.shape[1]):
                for path in range(first, stop_kept):
                    bits, state = _bits(state)
                    x, in_core = _point(bits)
                    if not in_core:
                        x, state = _beyond_core(bits, state)
                    out[step, noise, path] = x * deviation
                for _path in range(stop_kept, stop):  # paths that are not run use up their bits too
                    bits, state = _bits(state)
                    _, in_core = _point(bits)
                    if not in_core:
                        _, state = _beyond_core(bits, state)
        saved[0], saved[1], saved[2], saved[3] = state
