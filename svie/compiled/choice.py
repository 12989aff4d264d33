"""Whether a run is compiled, which follows from its arguments alone."""

import importlib
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from svie.compiled.effects import require_pure
from svie.compiled.symbols import NotCompilable
from svie.compiled.tape import trace
from svie.problem.checks import Array
from svie.problem.noise import GROUP, Normals
from svie.problem.source import Source
from svie.schemes.scheme import Run, Scheme
from svie.schemes.stepwise import Stepwise

# On NumPy a step costs as much as 500 more paths would, and so many steps of single paths take as
# long as loading numba and the cached loop.
_PATHS_PER_STEP, _WORTHWHILE = 500, 2 * 10**7


class Compiled(Scheme):
    """A scheme whose steps the compiled loop takes."""

    def __init__(self, scheme: Scheme) -> None:
        if scheme.obstacle or not isinstance(scheme, Stepwise):
            raise NotCompilable(scheme.obstacle)
        if scheme.setting.implicit:
            raise NotCompilable("Newton's method for implicit=True has no compiled form")
        super().__init__(scheme.setting)
        self.scheme, self._tape = scheme, trace(scheme)
        self.extra_normals, self.stored = scheme.extra_normals, scheme.stored
        self.overhead, self.differentiates = scheme.overhead, scheme.differentiates
        self.noise_weights = scheme.noise_weights
        _load("run")

    def begin(self, source: Source) -> Run:
        run: Run = _load("run").CompiledRun(self.scheme, self._tape, source)
        return run


def choose(schemes: Sequence[Scheme], source: Source, wanted: bool | None) -> list[Scheme] | None:
    """Return the schemes with all compiled that can be, or None if that is not wanted.

    Raise NotCompilable if none can be, or if ``wanted`` is True and one cannot.
    """
    # Drawing the noise of a finer mesh counts as steps too.
    steps = max(sum(scheme.setting.steps for scheme in schemes), len(source.mesh) - 1)
    work = steps * (len(source.paths) + _PATHS_PER_STEP)
    if not (work >= _WORTHWHILE if wanted is None else wanted):
        return None
    if wanted is None:
        require_pure(source.problem, _start(source))
    chosen: list[Scheme] = []
    reasons = []
    for scheme in schemes:
        try:
            chosen.append(Compiled(scheme))
        except NotCompilable as reason:
            chosen.append(scheme)
            reasons.append(reason)
    if reasons and (wanted or len(reasons) == len(schemes)):
        if wanted:  # a coefficient that is plainly wrong is the better thing to report
            with np.errstate(all="ignore"):
                source.problem.drift(0.0, _start(source))
                source.problem.diffusion(0.0, _start(source))
        raise reasons[0]
    return chosen


def fast_normals() -> type[Normals]:
    """Return the class that draws for compiled runs."""
    kind: type[Normals] = _load("normals").normals()
    return kind


def _start(source: Source) -> Array:
    return source.block(source.paths[:GROUP]).start() + source.problem.forcing(0.0)


def _load(name: str) -> ModuleType:
    try:
        if not importlib.import_module("numba").config.DISABLE_JIT:
            return importlib.import_module(f"svie.compiled.{name}")
    except ImportError as error:
        raise NotCompilable(
            f"numba, which the extra 'fast' installs, cannot be imported ({error})"
        ) from None
    except Exception as error:  # importing compiles, which may fail on another processor
        raise NotCompilable(f"numba failed on the loop ({type(error).__name__})") from error
    raise NotCompilable("NUMBA_DISABLE_JIT is set")
