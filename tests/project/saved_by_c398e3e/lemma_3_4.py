# %%
alpha = 0.9  # exponent of the drift kernel, in [0, 1)
beta = 0.1  # exponent of the noise kernel, in [0, 1); the remark assumes beta < 1/2
r = 2.0  # grading exponent in Remark 3.5, at most 160
out = ""  # folder for the results; empty means the usual place

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import svie
from svie.compendium import Record, say, show, verdicts

if not (0 <= alpha < 1 and 0 <= beta < 1 and alpha + beta > 0 and 0 < r <= 160):
    raise ValueError(
        "This notebook needs 0 <= alpha < 1 and 0 <= beta < 1, not both 0, and 0 < r <= 160."
    )
if r * max(alpha, beta) <= beta - 0.5:  # the relative tolerance must fall as N grows
    raise ValueError("This notebook needs r * max(alpha, beta) > beta - 1/2.")
record = Record("lemma_3_4", out, alpha=alpha, beta=beta, r=r)
exponents = sorted({alpha, beta} - {0})  # the exponent 0 needs no approximation

# %%
def approximate(gamma, delta, epsilon):
    return svie.sum_of_exponentials(gamma, delta, 1.0, min(epsilon * delta**gamma, 0.1))


def error(gamma, t, rates, weights):
    return np.abs(t**-gamma - np.exp(-np.outer(t, rates)) @ weights)


def measure(gamma, delta, epsilon):
    rates, weights = approximate(gamma, delta, epsilon)
    inside, outside = np.geomspace(delta, 1, 3000), np.geomspace(delta / 8, delta, 20)
    L, D = -np.log(epsilon), -np.log(delta)
    return {
        "gamma": gamma,
        "delta": delta,
        "epsilon": epsilon,
        "terms": len(rates),
        "terms_over_bound": len(rates) / ((L + D) * (np.log(L) + D)),
        "positive": bool(min(rates.min(), weights.min()) > 0),
        "within": bool(error(gamma, inside, rates, weights).max() <= epsilon),
        "within_control": bool(error(gamma, outside, rates, weights).max() <= epsilon),
    }

# %%
results = pd.DataFrame(
    measure(gamma, delta, epsilon)
    for gamma in exponents
    for delta in 2.0 ** -np.array([2, 4, 8, 16, 32])
    for epsilon in 10.0 ** -np.array([2, 3, 4, 6, 8, 12])
    if epsilon * delta**gamma >= 1e-14
)
record.table(results)
counts = results.pivot(index=["gamma", "delta"], columns="epsilon", values="terms").iloc[:, ::-1]
counts = counts.rename(columns=lambda epsilon: f"$10^{{{np.log10(epsilon):.0f}}}$")
formats = {r"$\gamma$": "g", r"$\delta$": lambda delta: f"$2^{{{np.log2(delta):.0f}}}$"}
show(counts.rename_axis(list(formats)), dict.fromkeys(counts, ".0f") | formats)

# %%
H = 0.5 - beta
deepest = 14 * np.log2(10) / (H + r * max(exponents))  # log2 of the N at which tol reaches 1e-14
sizes = 2 ** (min(deepest, 40) * 0.999 * np.geomspace(1 / 4, 1, 5))
terms = np.array([sum(len(approximate(g, N**-r, N**-H)[0]) for g in exponents) for N in sizes])
record.table(pd.DataFrame({"N": sizes, "terms": terms}), "remark_3_5")
power = verdicts.fit_slope(np.log(sizes[-3:]), terms[-3:]).value
say(f"At the largest sizes $K$ grows like $(\\log N)^{{{power:.1f}}}$, and the remark allows 2.")

# %%
fig, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.5))
gamma, delta, t = alpha or beta, 2.0**-8, np.geomspace(2.0**-11, 1, 1500)
for epsilon, style in [(1e-3, "-"), (1e-8, "--")]:
    curve = np.maximum(error(gamma, t, *approximate(gamma, delta, epsilon)), 1e-13)
    left.loglog(t, curve, style, lw=1, label=rf"$\epsilon$ = {epsilon:.0e}")
    left.hlines(epsilon, delta, 1, "k", ":")
left.axvspan(t[0], delta, color="0.92", label=r"$t<\delta$")
left.set(title=rf"$\gamma$ = {gamma:g}", xlabel="$t$", ylabel="absolute error")
for (width, rows), marker in zip(
    results[results["gamma"] == gamma].groupby("delta"), "os^vd", strict=False
):
    label = rf"$\delta=2^{{{np.log2(width):.0f}}}$"
    middle.semilogx(rows["epsilon"], rows["terms"], marker=marker, label=label)
middle.set(title=rf"$\gamma$ = {gamma:g}", xlabel=r"$\epsilon$", ylabel="terms $K$")
right.semilogx(sizes, terms, "ko", label="both kernels")
smooth = np.geomspace(sizes[0], sizes[-1])
right.semilogx(
    smooth, terms[-1] * (np.log(smooth) / np.log(sizes[-1])) ** 2, "k:", label=r"$\log^2N$"
)
right.set(title="Remark 3.5", xlabel="$N$", ylabel="terms $K$")
for ax in fig.axes:
    ax.legend()
record.figure(
    fig,
    alt="Left: the error of two sums against t, which stays below epsilon from delta on and rises "
    "before it. Middle: the number of terms against epsilon, for five values of delta. Right: "
    "the number of terms against N, beside the square of log N.",
)

# %%
mesh = svie.graded_mesh(64, r)
h, values = np.diff(mesh), np.cos(np.arange(64))  # any values of f will do
rates, weights = svie.sum_of_exponentials(alpha, h.min(), 1.0, 1e-10)
memory, mismatch = np.zeros_like(rates), []
for n in range(2, 65):
    memory = np.exp(-rates * h[n - 1]) * (
        memory - np.expm1(-rates * h[n - 2]) / rates * values[n - 2]
    )
    lag = mesh[n] - mesh[1:n]
    cells = lag ** (1 - alpha) * np.expm1((1 - alpha) * np.log1p(h[: n - 1] / lag)) / (1 - alpha)
    mismatch.append(abs(weights @ memory - cells @ values[: n - 1]) / cells.sum())

# %%
growths = []
for parameter in ("delta", "epsilon"):
    worst = results.groupby(parameter)["terms_over_bound"].max().iloc[::-1]
    growths.append(verdicts.bounded(-np.log(worst.index), worst, slack=0.1))
good = results["positive"] & results["within"]
record.claim(
    "lemma_3_4.as_printed",
    expected="supported",
    verdict=verdicts.all_of([verdicts.holds(good), *(growth.verdict for growth in growths)]),
    evidence=f"{good.sum()} of {len(good)} sums are positive and within epsilon; their length "
    f"is at most {results['terms_over_bound'].max():.2f} times the bound, and the steepest final "
    f"slope of that ratio is {max(growth.slope for growth in growths):z.2f}.",
)
record.claim(
    "lemma_3_4.control",
    expected="refuted",
    verdict=verdicts.holds(results["within_control"]),
    evidence=f"{results['within_control'].sum()} of {len(good)} sums stay within epsilon "
    "down to delta/8.",
)

# %%
logs = np.log(sizes)
free, L = -np.log(max(exponents)), (H + r * max(exponents)) * logs[-2]
for claim, power, expected in [
    ("remark_3_5", 2, "supported"),
    ("control_remark_3_5", 1, "refuted"),
]:
    growth = verdicts.bounded(logs, terms / logs**power, slack=0.1)
    too_early = 0.1 < growth.slope <= 0.1 + free / max(L - free, 1)
    record.claim(
        f"lemma_3_4.{claim}",
        expected=expected,
        verdict="inconclusive" if too_early else growth.verdict,
        evidence=f"The terms go from {terms[0]} to {terms[-1]} as N goes from {sizes[0]:.2g} to "
        f"{sizes[-1]:.2g}; over (log N)^{power} their final slope against log N "
        f"is {growth.slope:z.2f}.",
    )
agree = max(mismatch) <= 1e-10
record.claim(
    "lemma_3_4.recurrence",
    expected="supported",
    verdict=verdicts.holds(agree),
    evidence="The recurrence of Remark 3.5 and the direct sum differ by "
    f"{'less' if agree else 'more'} than the tolerance 1e-10 over 64 steps.",
)
record.finish()
