"""The Euler-Maruyama scheme: (3.6) when tol is 0, and (3.12) otherwise."""

from collections.abc import Sequence
from dataclasses import replace

from svie.history import rules
from svie.problem.checks import Array
from svie.schemes.scheme import Setting
from svie.schemes.stepper import Drawn
from svie.schemes.stepwise import At, Stepwise


class Euler(Stepwise):
    """Order 1/2 - beta at T. The noise kernel is taken at each cell's left end, or averaged."""

    def __init__(self, setting: Setting, noise_rule: rules.Rule = rules.left) -> None:
        super().__init__(setting, noise_rule)

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], None]:
        g = self.problem.diffusion(at(self.starts), x)
        return [self.problem.apply(g, drawn[0])], None


def direct_euler(setting: Setting) -> Euler:
    """Euler-Maruyama that sums the past directly unless a tolerance is given."""
    return Euler(replace(setting, tol=setting.tol or 0.0))
