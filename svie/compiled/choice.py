"""Whether a run is compiled, which follows from its arguments alone."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from svie.compiled.effects import require_pure, without_draws
from svie.compiled.every_node import NodeCheck, reads_time
from svie.compiled.exceptions import NotCompilable
from svie.compiled.loading import load
from svie.compiled.step import trace_step
from svie.diagnostics.reach import referred_to
from svie.problem.arrays import Array
from svie.problem.coefficients import Coefficient
from svie.problem.exceptions import Singular
from svie.problem.noise import GROUP, Normals
from svie.problem.source import Source
from svie.schemes.scheme import Run, Scheme, called_coefficients
from svie.schemes.stepwise import Stepwise

# Work is counted in steps of single paths on NumPy. So much takes as long as loading numba.
_WORTHWHILE = 2 * 10**7
# Python's overhead in each step on NumPy, which the loop saves.
_STEP = 500
# What each step loses of that, if a coefficient must be compared with its tape at every node.
_COMPARISON = 250
# An implicit step on NumPy takes as long as so many explicit ones.
_IMPLICIT = 8


class Compiled(Scheme):
    """A scheme whose steps the compiled loop takes. The coefficients ``timed`` read t."""

    def __init__(self, scheme: Scheme, timed: Sequence[Coefficient]) -> None:
        if scheme.obstacle or not isinstance(scheme, Stepwise):
            raise NotCompilable(scheme.obstacle)
        super().__init__(scheme.setting)
        self.scheme = scheme
        self.extra_normals = scheme.extra_normals
        self.differentiates = scheme.differentiates
        self.noise_weights = scheme.noise_weights
        self._tape = trace_step(scheme)
        called = called_coefficients([scheme])
        self._node_checks = [NodeCheck(self.setting, c) for c in called if c in timed]

    def begin(self, source: Source) -> Run:
        node_checks = self._node_checks if source.paths.start == 0 else []
        run: Run = load().run(self.scheme, self._tape, source, node_checks)
        return run


def choose(schemes: Sequence[Scheme], source: Source, wanted: bool | None) -> list[Scheme] | None:
    """Return the schemes with all compiled that can be, or None if that is not wanted.

    Raise NotCompilable if none can be, or if ``wanted`` is True and one cannot.
    """
    if wanted is False or (wanted is None and not _is_worthwhile(schemes, source, comparisons=0)):
        return None
    problem = source.problem
    x = _start(source)
    coefficients = called_coefficients(schemes)
    reached = {c: referred_to(getattr(problem.equation, c.name)) for c in coefficients}
    try:
        with without_draws(reached):
            if wanted is None:
                for coefficient in coefficients:
                    require_pure(problem, coefficient, schemes[-1].setting.mesh[:2], x)
            timed = [c for c in coefficients if reads_time(problem, c, reached[c], x)]
            if wanted is None and not _is_worthwhile(schemes, source, comparisons=len(timed)):
                return None
            chosen = _compile_each(schemes, timed, insist=bool(wanted))
    except NotCompilable:
        if wanted:  # a coefficient that is plainly wrong is the better thing to report
            with suppress(Singular), np.errstate(all="ignore"):
                problem.drift(0.0, x)
                problem.diffusion(0.0, x)
        raise
    load()
    return chosen


def fast_normals() -> type[Normals]:
    """Return the class that draws for compiled runs."""
    return load().normals


def _compile_each(
    schemes: Sequence[Scheme], timed: Sequence[Coefficient], insist: bool
) -> list[Scheme]:
    chosen: list[Scheme] = []
    reasons = []
    for scheme in schemes:
        try:
            chosen.append(Compiled(scheme, timed))
        except NotCompilable as reason:
            chosen.append(scheme)
            reasons.append(reason)
    if reasons and (insist or len(reasons) == len(schemes)):
        raise reasons[0]
    return chosen


def _is_worthwhile(schemes: Sequence[Scheme], source: Source, comparisons: int) -> bool:
    settings = [scheme.setting for scheme in schemes]
    steps = sum(setting.steps * (_IMPLICIT if setting.implicit else 1) for setting in settings)
    steps = max(steps, len(source.mesh) - 1)  # drawing the noise of a finer mesh counts too
    saved = max(_STEP - comparisons * _COMPARISON, 0)
    return steps * (len(source.paths) + saved) >= _WORTHWHILE


def _start(source: Source) -> Array:
    """Return the first state (d, P) of a few paths."""
    few = source.block(source.paths[:GROUP])
    return few.start() + source.problem.forcing(0.0)
