"""The tape of a scheme's step.

Its part "cell" leads from the state "x" and from what is "drawn" to the new cell's "values": the
drift's for each component, and then the noise's. The loop adds those to the sum over the past.
The part "state" leads from that "total" to the "result".
"""

from typing import Any

import numpy as np

from svie.compiled.tape import Recorder, Tape, tracing
from svie.problem.checks import Array
from svie.problem.pieces import Pieces
from svie.problem.source import Noise
from svie.schemes.stepwise import Stepwise


def trace_step(scheme: Stepwise) -> Tape:
    """Run the scheme's step once on symbols, and return its record."""
    d = scheme.problem.d
    recorder = Recorder(scheme.problem)
    x = recorder.input("x", (d,))
    drawn = [recorder.input("drawn", shape) for shape in _drawn_shapes(scheme)]
    with tracing():
        result = scheme.step(recorder.at, x, drawn, _Past(recorder, d))
        recorder.output("result", result)
        recorder.end_part("state")
        return recorder.tape()


class _Past:
    """Stands in for the sum over the past, which the loop keeps itself."""

    def __init__(self, recorder: Recorder, d: int) -> None:
        self._recorder = recorder
        self._total = recorder.input("total", (d,))

    def add(self, *values: Array) -> Any:
        for value in values:
            self._recorder.output("values", value)
        self._recorder.end_part("cell")
        return self._total


def _drawn_shapes(scheme: Stepwise) -> list[tuple[int, ...]]:
    """Return the shapes of what the scheme draws for one cell, without the paths."""
    dW = np.zeros((1, scheme.problem.m, 1))
    extra = np.zeros((1, scheme.extra_normals, 1))
    noise = Noise(0, dW, extra)
    pieces = Pieces(noise, scheme.setting.nodes) if scheme.setting.refined else None
    return [array.shape[1:-1] for array in scheme.draw(noise, pieces)]
