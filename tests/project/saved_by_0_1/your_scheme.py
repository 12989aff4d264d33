# %%
alpha = 0.9  # exponent of the drift kernel, in [0, 1)
beta = 0.1  # exponent of the noise kernel, in [0, 1/2)
r = 2.0  # grading of every mesh
steps = [16, 32, 64, 128]  # the numbers of steps N
reference_steps = 4096  # steps of the reference; a multiple of each N
paths = 1000  # Monte Carlo paths
seed = 0  # of the Brownian paths

# %% Smaller, for the test
steps, reference_steps, paths = [16, 32], 256, 200

# %%
import time
import warnings
from functools import partial
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import svie
from svie.compendium import Record, say, show, verdicts
from svie.compendium.paper import example

record = Record("your_scheme", alpha=alpha, beta=beta, r=r, paths=paths, seed=seed)
equation, H = example(alpha, beta), 0.5 - beta

# %%
def predictor_corrector(equation, mesh, sample, slip=False):
    a, b, h = 1 - equation.alpha, 1 - equation.beta, np.diff(mesh)
    x, f, noise = np.zeros((3, len(mesh), sample.dW.shape[-1]))
    x[0] = sample.x0
    for n in range(1, len(mesh)):
        f[n - 1] = equation.drift(mesh[n - 1], x[n - 1])
        noise[n - 1] = equation.diffusion(mesh[n - 1], x[n - 1]) * sample.dW[n - 1]
        lag = mesh[n] - mesh[: n + 1]
        whole = -np.diff(lag**a) / a  # the drift kernel's integral over each cell
        right = (lag[:-1] * whole + np.diff(lag ** (a + 1)) / (a + 1)) / h[:n]  # its right share
        right = right.clip(whole / 2, whole)  # rounding spoils it on very short cells
        average = -np.diff(lag**b) / (b * h[:n])
        known = x[0] + (whole - right) @ f[:n] + right[:-1] @ f[1:n] + average @ noise[:n]
        predicted = known + right[-1] * f[n - 1]
        x[n] = known + right[-1] * equation.drift(mesh[n], predicted)
        if slip:  # correct the noise as well, as one would in an ordinary differential equation
            change = (equation.diffusion(mesh[n], predicted) * sample.dW[n - 1] - noise[n - 1]) / 2
            noise[n - 1], x[n] = noise[n - 1] + change, x[n] + average[-1] * change
    return x

# %%
schemes = {
    "predictor-corrector": predictor_corrector,
    "fast_em": "fast_em",
    "hybrid": "hybrid",
    "with the slip": partial(predictor_corrector, slip=True),
}
options = dict(r=r, reference_method="hybrid", reference_steps=reference_steps, seed=seed)
studies = {
    name: svie.convergence_study(equation, steps, method=scheme, paths=paths, **options)
    for name, scheme in schemes.items()
}
errors = pd.concat({name: study.errors for name, study in studies.items()}, names=["scheme"])
record.table(errors, latex=studies["predictor-corrector"].to_latex())
studies["predictor-corrector"]

# %%
race = pd.DataFrame({name: study.orders.loc["err_end"] for name, study in studies.items()}).T
race = race[["order", "low", "high"]].join(errors.xs(max(steps), level="N").filter(like="end"))
say(f"The orders at $T$ with their 95% intervals, and the errors at $T$ with $N$ = {max(steps)}:")
show(race, dict.fromkeys(race, ".3f") | {"err_end": ".3e", "err_end_se": ".1e"})

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.7))
for (name, study), marker, line in zip(
    studies.items(), "os^x", ["-", "--", "-.", ":"], strict=True
):
    table, curve = study.errors, study.pointwise.query("N == N.max() and t > 0")
    left.errorbar(table.index, table["err_end"], 2 * table["err_end_se"], fmt=marker + line)
    right.plot(curve["t"], curve["error"], line, label=name)
    right.fill_between(curve["t"], *(curve["error"] + k * curve["se"] for k in (-2, 2)), alpha=0.2)
N, first = table.index.to_numpy(), errors.loc["predictor-corrector", "err_end"].iloc[0]
left.plot(N, 0.8 * first * (N / N[0]) ** -H, "k:", linewidth=1, label=f"slope $-H$ = {-H:.3g}")
left.set_xscale("log", base=2)
left.set(yscale="log", xlabel="steps N", ylabel="$L^2$ error at T")
right.set(xscale="log", yscale="log", xlabel="t", ylabel=f"$L^2$ error with N = {max(steps)}")
left.legend()
right.legend()
record.figure(fig)

# %%
fig, ax = plt.subplots()
for name, style in zip(list(schemes)[:3], ["o-", "s--", "^-."], strict=True):
    scheme, table, seconds = schemes[name], studies[name].errors, []
    for n in table.index:
        mesh, start = svie.graded_mesh(n, r), time.thread_time()
        if callable(scheme):
            dW = svie.brownian_increments(mesh, paths, seed=seed)
            scheme(equation, mesh, SimpleNamespace(dW=dW, x0=equation.x0))
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", svie.AccuracyWarning)  # its error is on the plot
                svie.solve(equation, mesh, method=scheme, paths=paths, seed=seed, workers=1)
        seconds.append(time.thread_time() - start)
    ax.errorbar(seconds, table["err_end"], 2 * table["err_end_se"], fmt=style, label=name)
ax.set(
    xscale="log", yscale="log", xlabel=f"CPU seconds for {paths} paths", ylabel="$L^2$ error at T"
)
ax.legend()
record.figure(fig, "timing")

# %%
for claim, name, expected in [
    ("order", "predictor-corrector", "supported"),
    ("control", "with the slip", "refuted" if H >= 0.25 else "inconclusive"),
]:
    order, low, high, error, _ = race.loc[name]
    record.claim(
        f"your_scheme.{claim}",
        expected=expected,
        verdict=verdicts.reaches(order, H, (high - low) / 4, resolution=H / 3, paths=paths),
        evidence=f"The order at T is {order:.3f} ({low:.3f} to {high:.3f}), against H = {H:.3g}; "
        f"the last error is {error / race['err_end']['fast_em']:.2f} times fast EM's.",
    )

# %%
record.finish()
