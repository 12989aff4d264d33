"""A traced scheme, and one block of paths on its way through the compiled loop."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from svie.compiled import loop
from svie.compiled.arena import arena
from svie.compiled.linker import Linker
from svie.compiled.spot_check import Step, spot_check
from svie.compiled.symbols import Stopped
from svie.compiled.tape import Tape
from svie.problem.checks import Array
from svie.problem.pieces import Cells, Drawn
from svie.problem.source import Noise, Source
from svie.schemes.scheme import Stretch
from svie.schemes.stepwise import Stepwise

_TILE = 128


class CompiledRun:
    """Does what `Stepper` does. Where that would raise, this raises `Stopped`."""

    def __init__(self, scheme: Stepwise, tape: Tape, source: Source) -> None:
        self._scheme, self._tape = scheme, tape
        self._cells = Cells(scheme.setting.nodes, scheme.draw, scheme.join)
        weights, x0 = scheme.weights, source.start()
        self._d, self._paths = d, paths = x0.shape
        x = x0 + scheme.problem.forcing(0.0)
        if not np.isfinite(x).all():
            raise Stopped
        self.opening, self._x = Stretch(0, x[None]), x
        self._n, self._chunks, self._next_check = 0, 0, 1

        tiles = -(-paths // _TILE)
        width = min(-(-paths // 8) * 8, _TILE)
        self._last_paths = paths - (tiles - 1) * width
        # The spare columns keep the rows from being a power of two apart, as in `normals`.
        self._states = np.empty((0, d, tiles * width + 8))
        registers, rows, ahead = arena(
            (tape.registers, width),
            (tiles, d, weights.rows, width),
            (tiles, d, weights.length, width),
        )
        registers[:] = rows[:] = ahead[:] = 0
        starts = np.zeros((d, tiles * width))
        starts[:, :paths] = x0
        rows[:, :, weights.terms] = starts.reshape(d, tiles, width).swapaxes(0, 1)
        for register, value in tape.constants.items():
            registers[register] = value
        self._tiles = loop.Tiles(paths, registers, rows, ahead, weights.live)
        self._span = weights.span(0)

        self._linker = Linker(registers)
        self._program = loop.Program(
            before=self._linker.link(tape.before),
            after=self._linker.link(tape.after),
            values=np.array(tape.values, dtype=np.int64),
            result=np.array(tape.result, dtype=np.int64),
            ruled_out=np.array(tape.ruled_out, dtype=np.int64),
            tables=_located(tape.tables.items()),
            frame=np.array([0, 8, 8, 8, 8, 0, 0, 0, 0], dtype=np.int64),
        )

    def feed(self, noise: Noise) -> Stretch:
        # The loop reads each row of paths from its address, so it must have no gaps.
        drawn = [a if a.strides[-1] == 8 else a.copy() for a in self._cells.feed(noise)]
        first, steps, weights = self._n, len(drawn[0]), self._scheme.weights
        if len(self._states) <= steps:
            (self._states,) = arena((steps + 2, *self._states.shape[1:]))
        states = self._states[: steps + 1]
        states[0, :, : self._paths] = self._x
        while (done := self._n - first) < steps:
            if self._n == self._span.stop * weights.length:
                self._span = weights.span(self._span.stop)
            span = self._span
            count = min(steps - done, span.stop * weights.length - self._n)
            rows = [a[done:, *index] for a in drawn for index in np.ndindex(a.shape[1:-1])]
            located, part = _located(enumerate(rows, 2 * self._d)), states[done : done + count + 1]
            if not loop.march(self._program, self._tiles, span, located, self._n, part):
                raise Stopped
            self._n += count
        self._x = states[-1, :, : self._paths]
        if steps:
            self._chunks += 1
            # Ever more rarely, so that the checks cost nothing in a long run.
            if self._chunks == self._next_check or self._n == weights.steps:
                self._next_check *= 4
                self._spot_check(drawn)
        return Stretch(first + 1, states[1:, :, : self._paths])

    def _spot_check(self, drawn: Drawn) -> None:
        """Check the latest step of the last tile, which is still in the registers."""
        d, paths, tape = self._d, self._last_paths, self._tape
        registers = self._tiles.registers[:, :paths]
        step = Step(
            n=self._n - 1,
            x=registers[:d],
            drawn=[array[-1, ..., -paths:] for array in drawn],
            values=registers[tape.values].reshape(2, d, paths),
            total=registers[d : 2 * d],
            result=registers[tape.result],
        )
        spot_check(self._scheme, self._span, step)


def _located(inputs: Iterable[tuple[int, Array]]) -> Any:
    """Return each input's register, its address, and the bytes from one step to the next."""
    rows = [(register, array.ctypes.data, array.strides[0]) for register, array in inputs]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)
