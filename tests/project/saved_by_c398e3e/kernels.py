# %%
order = 1.5  # of the oscillator's derivative, in (1, 2]
H = 0.75  # Hurst index of the Gaussian process, in (0, 1)
tempering = 2.0  # the rate c in the factor exp(-c u); in (0, 50]
a = 0.75  # order of the Mittag-Leffler kernel, in [0.55, 1]
steps = 512  # a multiple of 8
paths = 20_000  # Monte Carlo paths
seed = 0  # of the Brownian paths
out = ""  # folder for the results; empty means the usual place

# %% Smaller, for the test
steps, paths = 128, 2000

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pymittagleffler import mittag_leffler
from scipy.integrate import quad
from scipy.special import gamma, hyp2f1

import svie
from svie.compendium import Record, say, show, verdicts
from svie.compendium.cost import memory_cost

if not (1 < order <= 2 and 0 < H < 1 and 0 < tempering <= 50 and 0.55 <= a <= 1):
    raise ValueError("Keep order in (1, 2], H in (0, 1), tempering in (0, 50], a in [0.55, 1].")
if steps % 8:
    raise ValueError(f"steps must be a multiple of 8, but got {steps}.")
record = Record("kernels", out, order=order, H=H, tempering=tempering, a=a, paths=paths, seed=seed)

# %%
def relaxation(u, a, b, c):
    return u ** (b - 1) * mittag_leffler(-c * u**a, a, b).real


def moments(mean, response):
    """Return a function of the times that gives the mean and the variance."""

    def variance(t):
        return quad(lambda u: response(u) ** 2, 0, t, limit=200)[0]

    return lambda times: {"mean": mean(times), "variance": [variance(t) for t in times]}


def mean_and_variance(x):
    """Return, for each path, the numbers whose averages these are."""
    return {"mean": x, "variance": (x - x.mean(axis=1, keepdims=True)) ** 2}

# %%
cases, results = {}, {}


def experiment(name, equation, T, exact, control, statistics=mean_and_variance):
    mesh = svie.graded_mesh(steps, 1.5, T)
    t = mesh[steps // 8 :: steps // 8]
    options = dict(method="hybrid", trapezoid=True, paths=paths, seed=seed, save_at=t)
    right, wrong = exact(t), control(t)
    for what, y in statistics(svie.solve(equation, mesh, **options).x).items():
        columns = dict(estimate=y.mean(axis=1), se=y.std(axis=1) / np.sqrt(paths))
        columns |= dict(exact=right[what], control=wrong[what])
        results[name, what] = pd.DataFrame({"case": name, "statistic": what, "t": t, **columns})
    cases[name] = equation, mesh, exact, control

# %%
def oscillator(q):
    return moments(lambda t: relaxation(t, q, 1, 1), lambda u: relaxation(u, q, q, 1) / 2)


equation = svie.Equation(
    lambda t, x: -x / gamma(order),
    lambda t, x: 0.5 / gamma(order),
    alpha=1 - order,
    beta=1 - order,
    x0=1.0,
)
experiment("oscillator", equation, 8, oscillator(order), control=oscillator(1))

# %%
def riemann_liouville(t):
    covariance = 2 * H / (H + 0.5) * t ** (H + 0.5) * hyp2f1(0.5 - H, 1, H + 1.5, t)
    return {"covariance with x(1)": covariance, "variance": t ** (2 * H)}


def brownian(t):
    covariance = (t ** (2 * H) + 1 - (1 - t) ** (2 * H)) / 2
    return {"covariance with x(1)": covariance, "variance": t ** (2 * H)}


def products(x):
    return {"covariance with x(1)": x * x[-1], "variance": x * x}


equation = svie.Equation(lambda t, x: 0, lambda t, x: (2 * H) ** 0.5, alpha=0, beta=0.5 - H, x0=0.0)
experiment("hurst", equation, 1, riemann_liouville, brownian, products)

# %%
def tempered(c):
    return moments(
        lambda t: np.exp(-c * t) * relaxation(t, 0.6, 1, gamma(0.6)),
        lambda u: np.exp(-c * u) * relaxation(u, 0.6, 0.8, gamma(0.6)) * gamma(0.8),
    )


equation = svie.Equation(
    lambda t, x: -x,
    lambda t, x: 1,
    drift_kernel=lambda u: u**-0.4 * np.exp(-tempering * u),
    noise_kernel=lambda u: u**-0.2 * np.exp(-tempering * u),
    x0=0.0,
    forcing=lambda t: np.exp(-tempering * t),
)
experiment("tempered", equation, 1, tempered(tempering), control=tempered(0))

# %%
def crossover(c):
    return moments(
        lambda t: (c + relaxation(t, a, 1, c + 1)) / (c + 1), lambda u: relaxation(u, a, a, c + 1)
    )


def kernel(u):
    return relaxation(u, a, a, 1)


equation = svie.Equation(
    lambda t, x: -x, lambda t, x: 1, drift_kernel=kernel, noise_kernel=kernel, x0=1.0
)
experiment("mittag_leffler", equation, 3, crossover(1), control=crossover(0))

# %%
table = pd.concat(results.values(), ignore_index=True)
record.table(table)
titles = {
    "oscillator": f"Oscillator of order {order:g}",
    "hurst": f"Hurst index {H:g}",
    "tempered": f"Kernels tempered at the rate {tempering:g}",
    "mittag_leffler": f"Mittag-Leffler kernel of order {a:g}",
}

figure, axes = plt.subplots(2, 2, figsize=(9.5, 6.4))
for ax, (name, (_, mesh, exact, control)) in zip(axes.flat, cases.items(), strict=True):
    t = mesh[-1] * np.linspace(0.1, 1, 40) ** 2
    right, wrong = exact(t), control(t)
    for what, colour, marker in zip(right, ["C0", "C1"], "os", strict=True):
        found = results[name, what]
        ax.errorbar(found.t, found.estimate, 2 * found.se, fmt=marker, color=colour, label=what)
        ax.plot(t, right[what], "-", t, wrong[what], ":", color=colour)
    ax.set(xlabel="t", ylabel="moment of x(t)", title=titles[name])
    ax.legend()
figure.suptitle(
    "Points: simulated, ± two standard errors. Solid lines: closed form. Dotted lines: control.",
    size=10,
)
record.figure(
    figure,
    alt="Four panels, one for each equation, with two moments against time. The simulated values "
    "are drawn as points, the closed forms as solid lines and the controls as dotted lines.",
)

# %%
gaps = table[["exact", "control"]].sub(table["estimate"], axis=0).abs().div(table["se"], axis=0)
gaps = gaps.groupby(table["case"], sort=False).max()
heads = {"exact": "from the closed form", "control": "from the control"}
say("The largest distance of the 16 estimates, in standard errors:")
show(gaps.rename(index=titles, columns=heads).rename_axis("equation"), ".1f")

# %%
ramp = svie.Equation(
    lambda t, x: -x, lambda t, x: 1, drift_kernel=lambda u: np.maximum(0.3 - u, 0), beta=0, x0=1.0
)
runs = {titles[name]: case[:2] for name, case in cases.items()}
fits = pd.DataFrame(
    index=pd.Index([*runs, "Ramp"], name="equation"), columns=["fitted", "distance"]
)
for name, (equation, mesh) in (runs | {"Ramp": (ramp, svie.graded_mesh(steps))}).items():
    options = dict(method="hybrid", trapezoid=True, paths=10, seed=seed)
    fast, direct = (svie.solve(equation, mesh, tol=tol, **options).x for tol in (1e-8, 0))
    fits.loc[name] = memory_cost(equation, mesh, 1e-8).exponentials > 0, np.abs(fast - direct).max()

heads = {"fitted": "on the fast path", "distance": "distance from the direct sum"}
bound = {heads["distance"]: lambda d: "below 1e-06" if d < 1e-6 else f"{d:.1e}"}
show(fits.rename(columns=heads), bound | {heads["fitted"]: lambda yes: "yes" if yes else "no"})

# %%
for name, found in table.groupby("case", sort=False):
    same = np.allclose(found["exact"], found["control"])
    for claim, column, what, expected in [
        (name, "exact", "closed form", "supported"),
        (f"control_{name}", "control", "control", verdicts.holds(same)),
    ]:
        record.claim(
            claim,
            expected=expected,
            verdict=verdicts.agrees(
                found["estimate"], found[column], found["se"], resolution=0.1, paths=paths
            ),
            evidence=f"{titles[name]}: the estimates are up to {gaps.loc[name, column]:.1f} "
            f"standard errors from the {what}.",
        )

# %%
close, fitted = (fits["distance"] < 1e-6).all(), fits["fitted"].tolist()
record.claim(
    "fast_path",
    expected="supported",
    verdict=verdicts.holds(close and fitted == [True] * 4 + [False])
    if steps > 32
    else "inconclusive",
    evidence=f"{sum(fitted[:4])} of the 4 smooth cases are fitted, and the ramp is"
    f"{'' if fitted[4] else ' not'}; {'all' if close else 'not all'} are within 1e-06 of the "
    "direct sum.",
)
record.finish()
