"""How far a scheme's noise weights are from giving the noise its variance."""

from svie.history import rules
from svie.problem.checks import Array
from svie.problem.exceptions import AccuracyWarning
from svie.problem.kernels import Kernel, Power
from svie.problem.problem import Problem
from svie.schemes.scheme import Samples

_ALLOWED = 0.1


def wrong_variance(
    problem: Problem, mesh: Array, rule: rules.Rule, samples: Samples, hybrid: bool = False
) -> list[Warning]:
    """Return the warning that the noise kernels deserve under ``rule`` on ``mesh``, if any."""
    for kernel in sorted(dict.fromkeys(problem.noise_kernels), key=lambda k: -k.exponent):
        if abs(lost := _lost(kernel, mesh, rule, hybrid)) <= _ALLOWED:
            continue
        theirs = [other == kernel for other in problem.noise_kernels]
        if not any(problem.diffusion(t, x)[theirs].any() for t, x in samples):
            continue
        which = f"beta = {kernel.exponent:g}" if isinstance(kernel, Power) else "this kernel"
        how = "left-point" if rule is rules.left else "averaged"
        change = f"loses {lost:.0%} of" if lost > 0 else f"adds {-lost:.0%} to"
        advice = (
            "Use method='hybrid', which keeps it, unless the diffusion is a clipped square root, "
            "as in rough Heston: there the hybrid scheme is farther off."
        )
        if abs(_lost(kernel, mesh, rules.average, hybrid=True)) > _ALLOWED:
            advice = "Use more steps."
        return [
            AccuracyWarning(
                f"With {which} on this mesh, the {how} noise kernel {change} the variance at T. "
                f"{advice}"
            )
        ]
    return []


def _lost(kernel: Kernel, mesh: Array, rule: rules.Rule, hybrid: bool) -> float:
    """Return the share of ∫ K² that the weights miss at T, or 0 if that is certainly small."""
    T, step = mesh[-1:], mesh[1:] - mesh[:-1]
    if isinstance(kernel, Power):
        power, longest = 1 - 2 * kernel.exponent, step.max() / T[0]
        if not kernel.exponent or max(longest**power, power * longest) <= _ALLOWED:
            return 0.0
    kept = rule(kernel, T - mesh[1:], step, step) ** 2 @ step
    if hybrid:
        kept += kernel.covariance(kernel, step[-1:])[0]
    whole = kernel.square_integral(T.item())
    return float(1 - kept / whole) if whole else 0.0
