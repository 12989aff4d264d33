# %%
alpha = 0.5  # the drift kernel is (t - s)^-alpha
beta = 0.25  # the noise kernel is (t - s)^-beta
r = 1.0  # grading of the mesh
steps = [16, 32, 64, 128, 256]  # the values of N
regime = [0.9, 0.1, 3.0]  # alpha, beta and r of a second case, with 2a <= H
paths = 10_000  # for the run of the solver
seed = 0  # of that run

# %% Smaller, for the test
steps, paths = [16, 32, 64], 500

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import svie
from svie.analysis.linear import Relaxation
from svie.analysis.linear_plots import plot_profile, plot_ratios, plot_sampled
from svie.analysis.linear_probes import exact_error, probe_errors, probes
from svie.analysis.linear_sampling import sampled_error
from svie.compendium import Record, say, show
from svie.compendium.linear_claims import check_bound, solver_claim

record = Record("theorem_3_2", alpha=alpha, beta=beta, r=r)

# %%
a, H = 1 - alpha, 0.5 - beta
N = 16 ** np.arange(1, 6)
t1 = N**-r
hand = pd.DataFrame(index=pd.Index(N, name="N"))
hand["formula"] = np.sqrt(2 * beta**2 / ((1 - beta) * (1 - 2 * beta))) * t1**H
hand["quadrature"] = [exact_error(Relaxation(alpha, beta, rate=0.0), [0, t])[0] for t in t1]
hand["error / bound"] = hand["formula"] / t1 ** (a + min(a, H))
show(hand, ".3e")

# %%
def printed_bound(alpha, beta, r):
    """Return the bound, m, and the exponent with which error/bound should grow at t_1."""
    a, H = 1 - alpha, 0.5 - beta
    m = min(2 * a, H if beta > 0 else 1)  # at beta = 0 the frozen noise kernel is exact
    return (lambda t, N: t ** (a + min(a, H) - H / r) * N**-H), m, r * (a + min(a, H) - m)


printed, m, growth = printed_bound(alpha, beta, r)
regime_bound, _, regime_growth = printed_bound(*regime)


def repaired(t, N):
    return t ** (m - H / r) * N**-H

# %%
errors = probe_errors(alpha, beta, r, steps, "em")
checks = {
    "as_printed": check_bound(errors, printed, growth),
    "regime": check_bound(probe_errors(*regime, steps, "em"), regime_bound, regime_growth),
    "conjecture": check_bound(errors, repaired),
    "control_order": check_bound(errors, lambda t, N: repaired(t, N) * N**-0.1, 0.1),
    "control_weight": check_bound(errors, lambda t, N: repaired(t, N) * t**0.1, 0.1 * r),
}
ratios = pd.DataFrame({name: check.ratio for name, check in checks.items()})
show(ratios, ".3e")
record.table(ratios)

# %%
model = probes(alpha, beta, strength=0.5)["additive"]
sampled = sampled_error(model, svie.graded_mesh(8, r), "em", paths=paths, seed=seed)
show(sampled, {"t": ".4f", "exact": ".3e", "sampled": ".3e", "se": ".1e", "slack": ".1e"})

# %%
fig, axes = plt.subplots(1, 3, figsize=(10.5, 3.4))
bounds = {"as printed": printed, "conjecture": repaired}
plot_profile(axes[0], errors, checks["as_printed"].ratio.name, bounds)
plot_ratios(axes[1], {name.replace("_", " "): ratios[name] for name in ratios})
plot_sampled(axes[2], sampled)
record.figure(fig)

# %%
for name, check in checks.items():
    case = dict(zip(["alpha", "beta", "r"], regime, strict=True)) if name == "regime" else {}
    record.claim(f"theorem_3_2.{name}", **check.claim, **case)
record.claim("theorem_3_2.solver", **solver_claim(sampled, paths), paths=paths, seed=seed)
sharp = all(checks[f"control_{x}"].claim["verdict"] == "refuted" for x in ("order", "weight"))
say(
    f"Here $2a$ = {2 * a:.3g} and $H$ = {H:.3g}. The printed bound is "
    f"**{checks['as_printed'].claim['verdict']}**, and the repaired one is "
    f"**{checks['conjecture'].claim['verdict']}**. "
    f"The controls {'show' if sharp else 'do not show'} "
    "that the repaired one is sharp to within 0.1, in both order and weight."
)
record.finish()
