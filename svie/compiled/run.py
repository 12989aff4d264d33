"""One block of paths on its way through the compiled loop."""

import math
from collections.abc import Sequence

import numpy as np

from svie.compiled import loop
from svie.compiled.arena import FLOAT, LINE, arena, padded, round_up
from svie.compiled.every_node import NodeCheck
from svie.compiled.exceptions import Stopped
from svie.compiled.linker import Linker, supplies
from svie.compiled.spot_check import spot_check
from svie.compiled.tape import Tape
from svie.history.weights import Weights
from svie.problem.arrays import Array
from svie.problem.pieces import CellNoise, Drawn
from svie.problem.source import Noise, Source
from svie.schemes.scheme import Stretch
from svie.schemes.stepwise import Stepwise

_TILE = 128
# Each spot check comes after this many times the chunks of the one before, so that they cost
# nothing in a long run.
_RARER = 4
_STOPPED = "a coefficient branches on .any() or .all(), or a state was not finite in the loop"
_IMPLICIT_STOPPED = f"Newton's method stalled or met a doubtful root, or {_STOPPED}"


class CompiledRun:
    """Does what `Stepper` does. Where that would raise, this raises `Stopped`."""

    def __init__(
        self, scheme: Stepwise, tape: Tape, source: Source, node_checks: Sequence[NodeCheck]
    ) -> None:
        self._scheme = scheme
        self._tape = tape
        self._node_checks = node_checks
        self._cells = CellNoise(scheme.setting.nodes, scheme.draw, scheme.join)
        self._n = 0
        self._chunks = 0
        self._next_spot_check = 1

        x0 = source.start()
        self._x = x0 + scheme.problem.forcing(0.0)
        if not np.isfinite(self._x).all():
            raise Stopped(_STOPPED)
        self.opening = Stretch(0, self._x[None])
        for check in node_checks:
            check.see(self.opening)

        self._tiles = _new_tiles(scheme.weights, tape, x0)
        if "last_drift" in tape.named:
            _deal(scheme.problem.drift(0.0, self._x), self._tiles.last_drift)
        self._linker = Linker(tape, self._tiles.registers)
        self._states = np.empty((0, 0, 0))
        self._enter_span(0)

    def feed(self, noise: Noise) -> Stretch:
        # The loop reads each row of paths from its address, so it must have no gaps.
        drawn = self._cells.feed(noise)
        drawn = [array if array.strides[-1] == FLOAT else array.copy() for array in drawn]
        first = self._n
        states = self._march(drawn)[..., : self._tiles.paths]
        self._x = states[-1]
        stretch = Stretch(first + 1, states[1:])
        if self._n == first:  # no cell has ended
            return stretch

        for check in self._node_checks:
            check.see(stretch)
        self._chunks += 1
        if self._chunks == self._next_spot_check or self._n == self._scheme.setting.steps:
            self._next_spot_check *= _RARER
            self._spot_check(drawn)
        return stretch

    def _march(self, drawn: Drawn) -> Array:
        """Return the last state and those after the ``drawn`` cells, with spare columns."""
        steps = len(drawn[0])
        d, paths = self._x.shape
        if len(self._states) <= steps:
            # One row to spare, since a chunk of the noise mesh may end one cell more.
            (self._states,) = arena((steps + 2, d, padded(paths)))
        states = self._states[: steps + 1]
        states[0, :, :paths] = self._x

        length = self._scheme.weights.length
        done = 0
        while done < steps:
            if self._n == self._span.stop * length:
                self._enter_span(self._span.stop)
            count = min(steps - done, self._span.stop * length - self._n)
            self._march_in_span([array[done:] for array in drawn], states[done : done + count + 1])
            self._n += count
            done += count
        return states

    def _march_in_span(self, drawn: Drawn, states: Array) -> None:
        rows = [array[:, *index] for array in drawn for index in np.ndindex(array.shape[1:-1])]
        noise = supplies(zip(self._tape.named["drawn"], rows, strict=True))
        program = self._linker.program
        try:
            finished = loop.march(program, self._tiles, self._panels, noise, self._n, states)
        except SystemError:  # an inner loop of SciPy's has left an exception behind
            raise Stopped("a function of scipy.special raised an error in the loop") from None
        if not finished:
            raise Stopped(_IMPLICIT_STOPPED if self._scheme.setting.implicit else _STOPPED)

    def _enter_span(self, panel: int) -> None:
        span = self._span = self._scheme.weights.span(panel)
        self._panels = loop.Panels(
            first=span.first,
            terms=span.terms,
            first_own=span.first_own,
            step_weights=span.step_weights,
            decay=span.decay,
            fold=span.fold,
            first_live=span.first_live,
        )

    def _spot_check(self, drawn: Drawn) -> None:
        """Check the latest step of the last tile, which is still in the registers."""
        registers = self._tiles.registers
        width = registers.shape[1]
        paths = self._tiles.paths % width or width
        found = {name: registers[own, :paths] for name, own in self._tape.named.items()}
        latest = [array[-1, ..., -paths:] for array in drawn]
        spot_check(self._scheme, self._n - 1, latest, found)


def _new_tiles(weights: Weights, tape: Tape, x0: Array) -> loop.Tiles:
    """Return the memory for a block that starts from ``x0`` (d, P)."""
    d, paths = x0.shape
    width = min(round_up(paths, LINE), _TILE)
    count = math.ceil(paths / width)
    arrays = arena(
        (tape.registers, width),
        (weights.terms, width),
        (count, d, weights.rows, width),
        (count, d, weights.length, width),
        (count, len(tape.named.get("last_drift", [])), width),
    )
    for array in arrays:
        array.fill(0)
    tiles = loop.Tiles(paths, *arrays)
    _deal(x0, tiles.rows[:, :, weights.terms])
    return tiles


def _deal(values: Array, out: Array) -> None:
    """Write ``values`` (d, P) to the tiles of ``out`` (tiles, d, width)."""
    count, d, width = out.shape
    whole = np.zeros((d, count * width))
    whole[:, : values.shape[1]] = values
    out[...] = whole.reshape(d, count, width).swapaxes(0, 1)
