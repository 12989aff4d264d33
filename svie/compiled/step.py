"""The tape of a scheme's step.

Its part "cell" leads from the state "x" and from what is "drawn" to the new cell's "values": the
drift's for each component, and then the noise's. The loop adds those to the sum over the past.
The part "state" leads from that "total" to the "result".

An implicit step also gives f at its root. That is either the cell's "revised" drift value, or with
the trapezoid rule the "next_drift", which the next step reads as its "last_drift".
"""

from typing import Any

import numpy as np

from svie.compiled.newton import TracedSolver
from svie.compiled.tape import Recorder, Tape, tracing
from svie.problem.arrays import Array
from svie.problem.pieces import Pieces
from svie.problem.source import Noise
from svie.schemes.stepwise import Stepwise


def trace_step(scheme: Stepwise) -> Tape:
    """Run the scheme's step once on symbols, and return its record."""
    d = scheme.problem.d
    recorder = Recorder(scheme.problem)
    x = recorder.input("x", (d,))
    drawn = [recorder.input("drawn", shape) for shape in _drawn_shapes(scheme)]
    past = _Past(recorder, d)
    with tracing():
        if scheme.setting.implicit:
            solver = TracedSolver(scheme.setting, recorder)
            result = scheme.implicit_step(solver, recorder.at, x, drawn, past)
            if scheme.setting.trapezoid:
                recorder.output("next_drift", solver.last_drift(result))
        else:
            result = scheme.step(recorder.at, x, drawn, past)
        recorder.output("result", result)
        recorder.end_part("state")
        return recorder.tape()


class _Past:
    """Stands in for the sum over the past, which the loop keeps itself."""

    def __init__(self, recorder: Recorder, d: int) -> None:
        self._recorder = recorder
        self._total = recorder.input("total", (d,))

    def add(self, *values: Any) -> Any:
        for value in values:
            self._recorder.output("values", np.broadcast_to(value, self._total.shape))
        self._recorder.end_part("cell")
        return self._total

    def revise(self, value: Array) -> None:
        self._recorder.output("revised", value)


def _drawn_shapes(scheme: Stepwise) -> list[tuple[int, ...]]:
    """Return the shapes of what the scheme draws for one cell, without the paths."""
    dW = np.zeros((1, scheme.problem.m, 1))
    extra = np.zeros((1, scheme.extra_normals, 1))
    noise = Noise(0, dW, extra)
    pieces = Pieces(noise, scheme.setting.nodes) if scheme.setting.refined else None
    return [array.shape[1:-1] for array in scheme.draw(noise, pieces)]
