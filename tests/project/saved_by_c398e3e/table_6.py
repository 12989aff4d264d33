# %%
alpha = 0.9  # exponent of the drift kernel, in [0, 1)
beta = 0.0  # exponent of the noise kernel, in [0, 1/2)
r = [1.0, 3.0]  # grading exponents, at least 1: one number or a list
paths = 5000  # Monte Carlo paths
seed = 0  # seed of the Brownian paths
out = ""  # folder for the results; empty means the usual place

# %% Smaller, for the test
r, paths = [3.0], 64

# %%
import numpy as np

import svie
from svie.compendium import Record, paper
from svie.compendium.error_claims import record_comparison
from svie.compendium.error_tables import ErrorTable, gradings

paper.check_exponents(alpha, beta)
record = Record("table_6", out, alpha=alpha, beta=beta, paths=paths, seed=seed)

# %%
equation = svie.Equation(
    drift=lambda t, x: -(1 - alpha) * np.sin(x / 2),
    diffusion=lambda t, x: np.cos(x / 2),
    diffusion_derivative=lambda t, x: -np.sin(x / 2) / 2,
    alpha=alpha,
    beta=beta,
    x0=1.0,
)

# %%
studies = {
    grading: svie.convergence_study(
        equation,
        [128, 256, 512, 1024],
        method="milstein",
        r=grading,
        reference_steps=2**13,
        paths=paths,
        seed=seed,
    )
    for grading in gradings(r)
}
table = ErrorTable(studies, paper.printed_table(6, alpha, beta))

# %%
table.show()
caption = rf"Milstein: $\alpha = {alpha:g}$, $\beta = {beta:g}$, {paths} paths."
record.table(table.errors, latex=table.to_latex(caption))
record.table(table.orders, "orders")

# %%
record.figure(
    table.plot(),
    alt="The errors of the table above against N, on logarithmic axes, with a panel for each "
    "grading. Dotted lines have the predicted slopes, and crosses mark the printed errors.",
)

# %%
record.figure(
    table.plot("time"),
    "time",
    alt="The error at each node against time, on logarithmic axes, with a curve for each N and a "
    "panel for each grading. The text above explains its shape.",
)

# %%
record_comparison(record, "table_6", table, paths)
record.finish()
