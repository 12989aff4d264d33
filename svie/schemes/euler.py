"""The Euler-Maruyama scheme (3.6), and its fast form (3.12).

    X_n = x0 + Σ_{i<n} f(X_i) ∫_{cell i} (t_n - s)^-α ds + Σ_{i<n} (t_n - t_i)^-β g(X_i) dW_i

The drift's weights are `rules.integral` and the noise's are `rules.left`. `Euler.diffuse` gives
g(X_i) dW_i, and `Stepwise.step` adds everything up.

(3.12) is the same step. It differs only in how the sums are taken: for older cells, a sum of
exponentials stands in for each kernel, within the relative error tol. See `svie.history.weights`.
"""

from collections.abc import Sequence
from dataclasses import replace

from svie.history import rules
from svie.problem.arrays import Array
from svie.problem.pieces import Drawn
from svie.schemes.scheme import Setting
from svie.schemes.stepwise import At, Stepwise


class Euler(Stepwise):
    """(3.12), or (3.6) if tol is 0. It has the order 1/2 - beta at T."""

    def __init__(self, setting: Setting, noise_rule: rules.Rule = rules.left) -> None:
        super().__init__(setting, noise_rule)

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], None]:
        """Return g(t_i, X_i) dW_i for x = X_i. ``at`` picks the entry of cell i from a table."""
        (dW,) = drawn
        g = self.problem.diffusion(at(self.starts), x)
        return [self.problem.apply(g, dW)], None


def direct_euler(setting: Setting) -> Euler:
    """Return (3.6), which sums the past directly, unless a tolerance is given."""
    return Euler(replace(setting, tol=setting.tol or 0.0))


def averaged_euler(setting: Setting) -> Euler:
    """Return EM with the noise kernel's mean over each cell, in place of its left value.

    That is the exact integral against the noise's path, interpolated linearly between the nodes.
    So it assumes nothing of the noise's law.
    """
    return Euler(setting, rules.average)
