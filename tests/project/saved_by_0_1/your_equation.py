# %%
drift = "0.1 * (1 - x)"  # f, a Python expression in t, x, alpha, beta, gamma and NumPy's names
diffusion = "sqrt(1 + x**2) / 4"  # g, likewise
alpha = 0.85  # exponent of the drift kernel, in [0, 1)
beta = 0.1  # exponent of the noise kernel, in [0, 1/2)
x0 = 3.0  # start
T = 1.0  # final time
method = "fast_em"  # or "milstein" or "hybrid"
r = 0.0  # grading; 0 takes the recommended one
steps = [32, 64, 128, 256]  # the numbers of steps N
reference_steps = 4096  # steps of the reference; a multiple of each N
lipschitz = True  # whether f and g are globally Lipschitz, so that the predicted orders apply
paths = 2000  # Monte Carlo paths
seed = 0  # of the Brownian paths

# %% Smaller, for the test
steps, reference_steps, paths = [32, 64], 256, 200

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erfcx, gamma

import svie
from svie.compendium import Record, say, verdicts
from svie.compendium.text import markdown_text

names = {**vars(np), "np": np, "gamma": gamma, "alpha": alpha, "beta": beta}


def coefficient(expression):
    """Run the text as Python code. Any function (t, x) of an array of paths x would do as well."""
    code = compile(str(expression).strip(), "your coefficient", "eval")
    return lambda t, x: eval(code, names, {"t": t, "x": x})


equation = svie.Equation(coefficient(drift), coefficient(diffusion), alpha=alpha, beta=beta, x0=x0)

# %%
recommended = svie.optimal_grading(alpha, beta, "milstein" if method == "milstein" else "em")
grading = r or recommended
say(f"The recommended grading is $r$ = {recommended:.3g}; this run uses {grading:.3g}.")
record = Record(
    "your_equation", drift=drift, diffusion=diffusion, alpha=alpha, beta=beta, r=grading, seed=seed
)


def run(n, **options):
    """Solve with n steps; return the solution and the warnings, which are also displayed."""
    mesh = svie.graded_mesh(n, grading, T)
    noise_mesh = svie.graded_mesh(8 * n, grading, T) if method == "milstein" else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = svie.solve(equation, mesh, method=method, noise_mesh=noise_mesh, **options)
    for warning in caught:
        say(f"> **{warning.category.__name__}.** {markdown_text(str(warning.message))}")
    return solution, [warning.category for warning in caught]


try:
    implicit = svie.StabilityWarning in run(min(steps), paths=200, seed=seed)[1]
except svie.SolverError as error:
    implicit = True
    say(f"> **SolverError.** {markdown_text(str(error))}")
say("From here on the drift is implicit." if implicit else "The explicit drift is stable.")

# %%
solution, _ = run(max(steps), paths=paths, seed=seed, implicit=implicit)
record.figure(solution.plot().figure, "paths")
solution

# %%
options = dict(method=method, r=grading, T=T, implicit=implicit, paths=paths, seed=seed)
study = svie.convergence_study(equation, steps, reference_steps=reference_steps, **options)
record.table(study.errors, latex=study.to_latex())
study

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
study.plot(left)
study.plot(right, kind="time")
record.figure(fig)

# %%
order, low, high, theory = study.orders.loc["err_end", ["order", "low", "high", "theory"]]
predicted = "nothing" if np.isnan(theory) else f"{theory:.3g}"
record.claim(
    "your_equation.order",
    expected="supported" if lipschitz and not np.isnan(theory) else "inconclusive",
    verdict=verdicts.reaches(order, theory, (high - low) / 4, paths=paths),
    evidence=f"The order of {method} at T is {order:.3f}, with the 95% interval {low:.3f} to "
    f"{high:.3f}; the preprint predicts {predicted}.",
    paths=paths,
)

# %%
for claim, factor, expected in ("caputo", gamma(0.5), "supported"), ("control", 1.0, "refuted"):
    caputo = svie.Equation(lambda t, x, c=factor: -x / c, lambda t, x: 0, alpha=0.5, beta=0, x0=1)
    value = svie.solve(caputo, svie.graded_mesh(1024), seed=seed).x[-1, 0]
    record.claim(
        f"your_equation.{claim}",
        expected=expected,
        verdict=verdicts.holds(abs(value - erfcx(1)) < 1e-3),
        evidence=f"With f = -x / {factor:.4f}, x(1) is {value:.4f}; e erfc(1) is {erfcx(1):.4f}.",
        drift=f"-x / {factor:.4f}",
        diffusion=0,
        alpha=0.5,
        beta=0,
        r=1,
    )

H = 0.1
rough = svie.Equation(lambda t, x: 0, lambda t, x: np.sqrt(2 * H), alpha=0, beta=0.5 - H, x0=0)
squares = (
    svie.solve(rough, svie.graded_mesh(64), method="hybrid", paths=20000, seed=seed).x[-1] ** 2
)
se = squares.std() / np.sqrt(len(squares))
record.claim(
    "your_equation.hurst",
    expected="supported",
    verdict=verdicts.agrees(squares.mean(), 1.0, se),
    evidence=f"With H = {H}, the hybrid scheme's variance at 1 is {squares.mean():.3f} ± {se:.3f}.",
    drift=0,
    diffusion="sqrt(2 * H)",
    alpha=0,
    beta=0.5 - H,
    r=1,
)

# %%
record.finish()
