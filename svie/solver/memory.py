"""How much memory a run takes, and what follows: its blocks of paths, its threads, or a refusal.

Sizes are counts of float64 numbers, unless a name says bytes. They are rough, but a block's width
follows from them, and the last bits of a mean and a user's ``sample.rng`` from that.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from svie.problem import checks
from svie.problem.noise import GROUP
from svie.problem.problem import Problem
from svie.schemes.scheme import Scheme

_NUMBER_BYTES = 8
_BLOCK_BYTES = 400 * 2**20
# Wider blocks gain nothing; narrower ones spend their time in Python, waiting for the GIL.
_MOST_PATHS_IN_A_BLOCK = 4096
_FEWEST_PATHS_FOR_A_THREAD = 1000

# So many copies are allowed for: of the states that `observe` gets, of whole paths that a user's
# scheme or a study makes, of a Jacobian while it is inverted, and of a block for its temporaries.
_OBSERVED_COPIES = 8
_PATH_COPIES = 4
_JACOBIAN_COPIES = 6
_BLOCK_COPIES = 2
# The weights of so many panels are at hand at once.
_PANELS = 2


class Held(NamedTuple):
    """What a reducer holds for each path."""

    certainly: int = 0
    """Whatever the user's function does."""
    with_copies: int = 0
    """With the copies that such a function is likely to make."""


def held_to_observe(problem: Problem, nodes: int) -> Held:
    """For a reducer that gives the states at so many ``nodes`` to ``observe``."""
    states = problem.d * nodes
    return Held(states, _OBSERVED_COPIES * states)


def held_as_whole_paths(schemes: Sequence[Scheme]) -> Held:
    """For a reducer that gathers every node of each scheme."""
    states = sum(scheme.problem.d * scheme.setting.steps for scheme in schemes)
    # A scheme that does not stream has its own whole paths counted already.
    copies = sum(_whole_paths(scheme) for scheme in schemes if scheme.streams)
    return Held(states, copies)


def for_each_path(scheme: Scheme) -> int:
    """Return what ``scheme`` stores for each path: its running sums, or whole paths."""
    if not scheme.streams:
        return _whole_paths(scheme)
    sums = sum(scheme.problem.d * weights.rows for weights in scheme.histories)
    return sums + scheme.workspace


class Footprint:
    """The memory of a block of paths that goes through the ``schemes`` to a reducer."""

    def __init__(self, schemes: Sequence[Scheme], held: Held) -> None:
        self._held = held
        self._for_each_path = sum(map(for_each_path, schemes))
        self._for_the_block = sum(map(_for_a_block, schemes))
        finest = schemes[-1]
        if not all(finest.problem.brownian):  # a user's noise comes in whole paths
            self._for_each_path += finest.problem.m * (len(finest.setting.fine) - 1)

    def block_width(self, paths: int) -> int:
        """Return the paths in each block of a run, a multiple of GROUP.

        It depends on the run alone, and never on the machine or the workers.
        """
        path_bytes = _NUMBER_BYTES * (self._for_each_path + self._held.with_copies)
        groups_that_fit = max(_BLOCK_BYTES // path_bytes // GROUP, 1)
        widest = min(groups_that_fit * GROUP, _MOST_PATHS_IN_A_BLOCK)
        blocks = math.ceil(paths / widest)
        if paths >= 2 * _FEWEST_PATHS_FOR_A_THREAD:
            blocks += blocks % 2  # so that two threads end together
        return math.ceil(paths / (blocks * GROUP)) * GROUP

    def threads_that_fit(self, threads: int, width: int) -> int:
        """Halve ``threads`` until each has room for a block of ``width`` paths."""
        block_bytes = _BLOCK_COPIES * self._bytes(width, self._held.with_copies)
        while threads > 1 and not checks.fits(threads * block_bytes):
            threads //= 2
        return threads

    def require_room(self, paths: int) -> None:
        """Refuse now a block of ``paths`` that would run out of memory hours later."""
        size = self._bytes(paths, self._held.certainly)
        if not checks.fits(size):
            raise _too_large(f"{size / 2**30:,.1f} GiB, for {paths} paths at a time")

    def _bytes(self, paths: int, held: int) -> int:
        return _NUMBER_BYTES * (paths * (self._for_each_path + held) + self._for_the_block)


@contextmanager
def refusing_memory_errors() -> Iterator[None]:
    """Turn a MemoryError that no reckoning foresaw into the usual refusal."""
    try:
        yield
    except MemoryError as error:
        raise _too_large(str(error)) from None


def _whole_paths(scheme: Scheme) -> int:
    return _PATH_COPIES * max(scheme.problem.d, scheme.problem.m) * scheme.setting.steps


def _for_a_block(scheme: Scheme) -> int:
    """Return what ``scheme`` stores for a block besides, however few its paths."""
    numbers = 0
    for weights in set(scheme.histories):
        numbers += _PANELS * len(weights.kernels) * weights.length * weights.rows
    if scheme.streams and scheme.setting.implicit:
        numbers += _JACOBIAN_COPIES * scheme.problem.d**2
    return numbers


def _too_large(size: str) -> ValueError:
    return ValueError(
        f"The run needs more memory than this process may have ({size}). Use fewer steps, "
        "components or workers. Whole paths are stored by 'em', tol=0, observe without save_at, "
        "your own scheme and your own noise, and d × d Jacobians by Milstein and implicit=True."
    )
