# %%
alpha = 0.5  # exponent of the drift kernel, in (0, 1)
beta = 0.2  # exponent of the noise kernel, in (0, 1/2)
r = 2.0  # grading exponent, at least 1
steps = [16, 64, 256, 1024]  # the values of N, increasing
paths = 10_000  # Monte Carlo paths
seed = 0  # of the Brownian paths
out = ""  # folder for the results; empty means the usual place

# %% Smaller, for the test
steps, paths = [16, 64, 256], 1000

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import svie
from svie.compendium import Record, show, verdicts

if not (0 < alpha < 1 and 0 < beta < 0.5 and r >= 1):
    raise ValueError("Theorem D needs 0 < alpha < 1, 0 < beta < 1/2 and r >= 1.")
if not steps or list(steps) != sorted(set(steps)) or steps[0] < 2:
    raise ValueError(f"steps needs increasing sizes of at least 2, got {steps}.")
record = Record("theorem_d", out, alpha=alpha, beta=beta, r=r, paths=paths, seed=seed)
a, H = 1 - alpha, 0.5 - beta
c_beta = beta / ((1 - beta) * np.sqrt(2 * H))
equation = svie.Equation(
    lambda t, x: -a * x, lambda t, x: np.cos(x), alpha=alpha, beta=beta, x0=1.0
)

# %%
def two_solutions(N):
    """Return x(T) for two Brownian paths that differ only inside the last cell."""
    nodes = svie.graded_mesh(N, r)
    h = 1 - nodes[-2]
    cell = 1 - h * np.linspace(1, 0, 129) ** 3
    mesh = np.r_[nodes[:-2], cell]
    path_seed, bridge_seed = np.random.SeedSequence([seed, N]).spawn(2)
    dW = svie.brownian_increments(mesh, paths, seed=path_seed)
    options = {"method": "hybrid", "seed": path_seed, "save_at": [1.0]}
    first = svie.solve(equation, mesh, dW=dW, **options).x[0]

    fresh = svie.brownian_increments(cell - cell[0], paths, seed=bridge_seed)
    missing = dW[N - 1 :].sum(axis=0) - fresh.sum(axis=0)
    dW[N - 1 :] = fresh + np.outer(np.diff(cell) / h, missing)
    return first, svie.solve(equation, mesh, dW=dW, **options).x[0]

# %%
rows = []
for N in steps:
    first, second = two_solutions(N)
    gap, noise = (first - second) ** 2 / 2, np.cos(first) ** 2
    spread, bound = np.sqrt(gap.mean()), (r / N) ** H * c_beta * np.sqrt(noise.mean())
    # Both means come from the same paths, so their errors partly cancel in the ratio.
    relative_se = np.std(gap / gap.mean() - noise / noise.mean()) / (2 * np.sqrt(paths))
    rows.append([N, spread, bound, spread / bound, spread / bound * relative_se])
results = pd.DataFrame(rows, columns=["N", "spread", "bound", "ratio", "ratio_se"])
record.table(results)
heads = ["$N$", "spread", "bound", "ratio", "±"]
show(results.set_axis(heads, axis=1), {"spread": ".4f", "bound": ".4f", "ratio": ".3f", "±": ".3f"})

# %%
figure, ax = plt.subplots(figsize=(5.2, 3.4))
for factor, style, label in [(1, "o-", "Theorem D"), (r**H, "s--", "control: without $r^H$")]:
    ratio, se = factor * results["ratio"], factor * results["ratio_se"]
    ax.errorbar(steps, ratio, 2 * se, fmt=style, label=label)
ax.axhline(1, color="k", ls=":", label="predicted limit")
ax.set(xscale="log", xlabel="$N$", ylabel="spread over bound")
ax.set_xticks(steps, steps)
ax.set_xticks([], minor=True)
ax.legend()
record.figure(
    figure,
    alt="The spread over the bound against N, beside the predicted limit 1. It ends at "
    f"{results['ratio'].iloc[-1]:.2f} for Theorem D, and at {ratio.iloc[-1]:.2f} for the control.",
)

# %%
N, ratio, se = results[["N", "ratio", "ratio_se"]].iloc[-1]
settled = max((r / N) ** a / beta, (r / N) ** H) <= 1 / 3
for claim, expected, what, factor, resolution in [
    ("constant", "supported", "the bound", 1, 0.1),
    ("control_no_grading", "refuted", "the bound without r^H", r**H, (r**H - 1) / 2 - 0.05),
]:
    verdict = verdicts.agrees(
        factor * ratio, 1, factor * se, slack=0.05, resolution=resolution, paths=paths
    )
    record.claim(
        f"theorem_d.{claim}",
        expected=expected,
        verdict=verdict if settled else "inconclusive",
        evidence=f"At N = {N:.0f}, redrawing the last cell's bridge spreads x(T) by "
        f"{factor * ratio:.3f} ± {factor * se:.3f} times {what}.",
    )
record.finish()
