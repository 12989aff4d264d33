# %%
alpha = 0.9  # the drift kernel is (t - s)^-alpha
beta = 0.1  # the noise kernel is (t - s)^-beta
steps = [16, 32, 64, 128, 256]  # the values of N
paths = 10_000  # for the run of the solver
seed = 0  # of that run

# %% Smaller, for the test
steps, paths = [16, 32, 64], 500

# %%
import matplotlib.pyplot as plt
import pandas as pd

import svie
from svie.analysis.linear_plots import plot_largest_errors, plot_sampled
from svie.analysis.linear_probes import measured_orders, probe_errors, probes
from svie.analysis.linear_sampling import sampled_error
from svie.compendium import Record, say, show
from svie.compendium.linear_claims import check_bound, joint_claim, solver_claim

record = Record("corollary_3_3", alpha=alpha, beta=beta)

# %%
a, H = 1 - alpha, 0.5 - beta
best = svie.optimal_grading(alpha, beta, "em")
gradings = {"uniform": 1.0, "optimal": best}
if best > 1.001:
    gradings["halfway"] = (1 + best) / 2
predicted = {mesh: min(2 * a * r, H) for mesh, r in gradings.items()}
errors = {mesh: probe_errors(alpha, beta, r, steps, "em") for mesh, r in gradings.items()}

orders = pd.DataFrame({mesh: measured_orders(errors[mesh])["err_max"] for mesh in gradings}).T
orders = orders.assign(lowest=orders.min(axis=1), predicted=predicted, r=gradings)
show(orders.rename_axis("mesh"), ".3f")
record.table(orders.rename_axis("mesh"))

# %%
def claim(mesh, order):
    return check_bound(errors[mesh], lambda t, N: N**-order, order - predicted[mesh]).claim


parts = {"Uniform mesh": claim("uniform", min(2 * a, H)), "Optimal mesh": claim("optimal", H)}
claims = {
    "as_printed": joint_claim(parts),
    "control_uniform": claim("uniform", min(2 * a, H) + 0.1),
    "control_optimal": claim("optimal", H + 0.1),
}
if "halfway" in gradings:
    claims["control_grading"] = claim("halfway", H)

# %%
model = probes(alpha, beta, strength=0.25)["multiplicative"]
sampled = sampled_error(model, svie.graded_mesh(4, best), "em", paths=paths, seed=seed)
show(sampled, {"t": ".4f", "exact": ".3e", "sampled": ".3e", "se": ".1e", "slack": ".1e"})

# %%
fig, axes = plt.subplots(1, 3, figsize=(10.5, 3.4))
axes[1].sharey(axes[0])
for ax, mesh in zip(axes, ["uniform", "optimal"], strict=False):
    plot_largest_errors(ax, errors[mesh], predicted[mesh])
    ax.set_title(f"{mesh} mesh, $r$ = {gradings[mesh]:.3g}")
plot_sampled(axes[2], sampled)
record.figure(fig)

# %%
for name, found in claims.items():
    record.claim(f"corollary_3_3.{name}", **found)
record.claim("corollary_3_3.solver", **solver_claim(sampled, paths), paths=paths, seed=seed)
sharp = all(claims[f"control_{mesh}"]["verdict"] == "refuted" for mesh in ("uniform", "optimal"))
say(
    f"The corollary is **{claims['as_printed']['verdict']}**. The lowest measured order is "
    f"{orders.lowest['uniform']:.3f} on the uniform mesh and {orders.lowest['optimal']:.3f} at "
    f"$r$ = {best:.3g}, against {predicted['uniform']:.3f} and {H:.3f}. The controls "
    f"{'show' if sharp else 'do not show'} that both are sharp to within 0.1."
)
record.finish()
