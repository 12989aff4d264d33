# %%
alpha = 0.9  # exponent of the drift kernel, in (0, 1)
beta = 0.1  # exponent of the noise kernel, in [0, 1/2)
r = [1.0, 2.0]  # grading exponents: one number or a list
tol = 1e-6  # relative error allowed in the kernels
paths = 5000  # Monte Carlo paths
seed = 0  # seed of the Brownian paths

# %% Smaller, for the test
r, paths = [2.0], 64

# %%
import warnings

import numpy as np

import svie
from svie.compendium import Record, paper, verdicts
from svie.compendium.error_claims import record_comparison
from svie.compendium.error_tables import ErrorTable, gradings

record = Record("table_3", alpha=alpha, beta=beta, tol=tol, paths=paths, seed=seed)

# %%
equation = svie.Equation(
    drift=lambda t, x: -(1 - alpha) * np.sin(x / 2),
    diffusion=lambda t, x: np.cos(x / 2),
    alpha=alpha,
    beta=beta,
    x0=1.0,
)

# %%
studies = {
    grading: svie.convergence_study(
        equation,
        [128, 256, 512, 1024],
        method="fast_em",
        tol=tol,
        r=grading,
        reference_steps=2**13,
        paths=paths,
        seed=seed,
    )
    for grading in gradings(r)
}
table = ErrorTable(studies, paper.printed_table(3, alpha, beta, tol))

# %%
table.show()
caption = rf"Fast EM: $\alpha = {alpha:g}$, $\beta = {beta:g}$, tol {tol:g}, {paths} paths."
record.table(table.errors, latex=table.to_latex(caption))
record.table(table.orders, "orders")
record.figure(table.plot())

# %%
record.figure(table.plot("time"), "time")

# %%
distance, options = 0.0, {"paths": min(paths, 500), "seed": seed}
with warnings.catch_warnings(action="ignore", category=svie.AccuracyWarning):  # same for both
    for grading in studies:
        mesh = svie.graded_mesh(1024, grading)
        fast = svie.solve(equation, mesh, method="fast_em", tol=tol, **options)
        direct = svie.solve(equation, mesh, method="em", **options)
        distance = max(distance, np.sqrt(np.mean((fast.x - direct.x) ** 2, axis=1)).max())

comparable = table.errors["printed_end"].notna().all()
verdict = verdicts.for_printed(verdicts.holds(distance < 1e-6))
record.claim(
    "table_3.same_as_table_1",
    expected="reproduced" if comparable else "inconclusive",
    verdict=verdict if comparable else "inconclusive",
    evidence=f"On the same paths, fast and direct EM are {max(distance, 1e-12):.0e} apart in L2.",
    **options,
)

# %%
record_comparison(record, "table_3", table, paths)

# %%
record.finish()
