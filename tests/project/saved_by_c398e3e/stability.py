# %%
alpha = 0.9  # exponent of the drift kernel in the example, in [0, 1)
beta = 0.1  # exponent of its noise kernel, in [0, 1/2)
rate = 1.0  # its drift is f(x) = -rate * x; positive
steps = 128  # its number of steps
paths = 2000  # Monte Carlo paths
seed = 0  # of the Brownian paths
out = ""  # folder for the results; empty means the usual place

# %% Smaller, for the test
paths = 200

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pymittagleffler import mittag_leffler
from scipy.special import gamma, zeta

import svie
from svie.compendium import Record, paper, say, show, verdicts
from svie.compendium.text import markdown_text

paper.check_exponents(alpha, beta)
a = 1 - alpha
if not rate > 0:
    raise ValueError(f"rate must be positive, but got {rate}.")
record = Record("stability", out, alpha=alpha, rate=rate)

# %%
def limit(alpha):
    a = 1 - alpha
    eta = (1 - 2 ** (1 + a)) * zeta(-a)
    return 1 / (2 * eta)


def relax(alpha, rate, N, noise=0.0, **options):
    """Solve with f = -rate * x, g = noise and x0 = 1. Return the states, and any warning's text."""
    equation = svie.Equation(
        lambda t, x: -rate * x, lambda t, x: noise, alpha=alpha, beta=beta, x0=1.0
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = svie.solve(equation, svie.graded_mesh(N), seed=seed, **options).x
    return x, " ".join(str(w.message) for w in caught if w.category is svie.StabilityWarning)

# %%
def at_z(alpha, z, N=128):
    return relax(alpha, z * (1 - alpha) * N ** (1 - alpha), N, method="em")


def measure(alpha, stable=0.5, unstable=2.6):
    # No midpoint of this bracket is exactly 2, where rounding would decide.
    for _ in range(15):
        z = (stable + unstable) / 2
        x, _ = at_z(alpha, z)
        zigzag = np.abs(np.diff(x[:, 0], 2))
        grows = zigzag[-1] > max(zigzag[len(zigzag) // 2], 1e-3)
        stable, unstable = (stable, z) if grows else (z, unstable)
    return (stable + unstable) / 2

# %%
limits = pd.DataFrame({"alpha": sorted({0.0, 0.25, 0.5, 0.7, 0.8, 0.9, 0.95, alpha})})
limits["measured"], limits["formula"] = limits["alpha"].map(measure), limit(limits["alpha"])
for name, factor in ("warns_below", 0.99), ("warns_above", 1.01):
    limits[name] = [bool(at_z(row.alpha, factor * row.measured)[1]) for row in limits.itertuples()]
record.table(limits)

heads = [r"$\alpha$", "measured limit", "formula", "warns 1% below", "warns 1% above"]
show(limits.set_axis(heads, axis=1), {"measured limit": ".4f", "formula": ".4f"})

# %%
t = svie.graded_mesh(steps)
exact = mittag_leffler(-rate * gamma(a) * t**a, a, 1.0).real
try:
    explicit, warning = relax(alpha, rate, steps, noise=1.0, paths=paths)
    say(f"At $T$ the explicit mean is {explicit[-1].mean():.2e}, and the exact {exact[-1]:.4f}.")
except svie.SolverError as error:  # this run did overflow
    explicit, warning = np.full((steps + 1, 1), np.nan), str(error)
say(f"The solver says:\n\n> {markdown_text(warning)}" if warning else "The solver gave no warning.")

# %%
implicit, _ = relax(alpha, rate, steps, noise=1.0, paths=paths, implicit=True)
mean, se = implicit.mean(axis=1), implicit.std(axis=1) / np.sqrt(paths)
say(f"The implicit mean at $T$ is {mean[-1]:.4f} ± {se[-1]:.4f}.")

# %%
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10.5, 3.4))
grid = np.linspace(0, 0.99, 100)
left.fill_between(grid, limit(grid), 2.2, color="0.9", label="unstable")
left.plot(grid, limit(grid), label=r"$1/(2\eta(-a))$")
left.plot(limits["alpha"], limits["measured"], "o", label="measured")
left.set(xlabel=r"$\alpha$", ylabel=r"$z = \lambda h^a/a$", ylim=(0.8, 2.2), title="The limit")

middle.plot(t, np.log10(np.abs(explicit.mean(axis=1))), "C4", label="explicit")
middle.plot(t, np.log10(np.maximum(exact, 1e-16)), "k--", label="exact")
middle.set(xlabel="t", ylabel=r"$\log_{10}|\mathrm{mean}|$", title=f"Explicit, N = {steps}")

band = (mean - 2 * se)[1:], (mean + 2 * se)[1:]
right.fill_between(t[1:], *band, alpha=0.25, label="two standard errors")
right.plot(t[1:], mean[1:], label="implicit")
right.plot(t[1:], exact[1:], "k--", label="exact")
right.set(xlabel="t", ylabel="mean, from the first step", title=f"Implicit, N = {steps}")
for ax in left, middle, right:
    ax.legend()
record.figure(
    figure,
    alt="Left: the measured stability limits beside the formula, which falls from 2 to 1 as alpha "
    "goes from 0 to 1. Middle: the logarithm of the explicit scheme's mean against time, beside "
    "the exact one. Right: the implicit scheme's mean with its error band, beside the exact one.",
)

# %%
cure = pd.DataFrame({"N": [128, 256, 512, 1024]})
cure["error"] = [abs(relax(alpha, rate, N, implicit=True)[0][-1, 0] - exact[-1]) for N in cure["N"]]
record.table(cure, "implicit")
show(cure.rename(columns={"error": "error of the implicit mean at $T$"}), ".3e")

# %%
try:
    relax(alpha, -2 * a * steps**a, steps, implicit=True)
    refusal = ""
except svie.SolverError as error:
    refusal = str(error)
say(f"> {markdown_text(refusal)}" if refusal else "The run was not refused.")

# %%
for claim, value, what, expected in [
    ("limit", limits["formula"], "the formula", "supported"),
    ("control", 2.0, "the limit 2 of ordinary differential equations", "refuted"),
]:
    gap = np.abs(limits["measured"] / value - 1).max()
    record.claim(
        f"stability.{claim}",
        expected=expected,
        verdict=verdicts.holds(gap < 1e-3),
        evidence=f"Over {len(limits)} values of alpha the measured limit differs by up to "
        f"{gap:.2%} from {what}; 0.1% is allowed.",
    )

# %%
record.claim(
    "stability.warning",
    expected="supported",
    verdict=verdicts.holds(limits["warns_above"] & ~limits["warns_below"]),
    evidence=f"Of {len(limits)} runs each, {limits['warns_above'].sum()} warn 1% above the "
    f"measured limit and {limits['warns_below'].sum()} warn 1% below it.",
)
errors, order = cure["error"], -verdicts.fit_slope(cure["N"], cure["error"]).value
record.claim(
    "stability.implicit",
    expected="supported",
    verdict=verdicts.holds(errors.is_monotonic_decreasing and errors.iloc[-1] < 1e-3),
    evidence=f"The implicit mean at T errs by {errors.iloc[0]:.3e} with 128 steps and "
    f"{errors.iloc[-1]:.3e} with 1024, a fitted order of {order:.3f}.",
)
record.claim(
    "stability.false_root",
    expected="supported",
    verdict=verdicts.holds("false root" in refusal),
    evidence=f"An implicit run of a growing drift was {'' if refusal else 'not '}refused at z = 2.",
)
record.finish()
