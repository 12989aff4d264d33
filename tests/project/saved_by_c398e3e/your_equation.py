# %%
alpha = 0.85  # exponent of the drift kernel, in [-1, 1)
beta = 0.1  # exponent of the noise kernel, in [-1, 1/2)
x0 = 3.0  # start
T = 1.0  # final time
rate = 0.1  # a constant of f; name your own beside it
lipschitz = True  # whether f and g are globally Lipschitz, so that the predicted orders apply

method = "fast_em"  # or "em", "milstein" or "hybrid"
r = 0.0  # grading; 0 takes the recommended one
steps = [32, 64, 128, 256]  # the numbers of steps N
reference_steps = 4096  # steps of the reference; a multiple of each N
paths = 2000  # Monte Carlo paths
seed = 0  # of the Brownian paths

drift = ""  # text in t and x that replaces the function f below, such as "-rate * sin(x)"
diffusion = ""  # likewise for g
observe = ""  # likewise for the quantity to average, such as "x.max(axis=0)"
drift_kernel = ""  # text in the lag u that replaces alpha, such as "u**-0.4 * exp(-2 * u)"
noise_kernel = ""  # likewise for beta
out = ""  # folder for the results; empty means the usual place

# %% Smaller, for the test
steps, reference_steps, paths = [16, 32, 64], 512, 400

# %%
import ast
import builtins
import contextlib
import dataclasses
import difflib
import functools
import inspect
import numbers
import textwrap
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import svie
from svie.analysis.latex import escape
from svie.compendium import Record, say, verdicts
from svie.compendium.text import markdown_text

MATHEMATICS = {name: value for name, value in vars(np).items() if not name.startswith("_")} | {
    "np": np,
    "math": np,  # whose functions take arrays
    "ln": np.log,
    "gamma": special.gamma,
    "max": lambda a, b, *more: functools.reduce(np.maximum, [a, b, *more]),
    "min": lambda a, b, *more: functools.reduce(np.minimum, [a, b, *more]),
}


def constants():
    """Return the notebook's numbers, but for the settings of the run: r is no growth rate."""
    settings = {"r", "reference_steps", "paths", "seed", "lipschitz"}
    return {k: v for k, v in globals().items() if isinstance(v, numbers.Real) and k not in settings}


def typed(name, text, arguments="t, x"):
    """Return the function that the parameter's text stands for, or None if it is empty.

    The text is run as Python code.
    """
    if callable(text) or text is None or not (text := str(text).strip()):
        return text or None
    try:
        tree = ast.parse(text, mode="eval")
    except SyntaxError:
        raise ValueError(f"{name} = {text!r} is no Python expression, such as 2 * x**2.") from None
    nodes, names = list(ast.walk(tree)), MATHEMATICS | constants()
    if any(isinstance(node, ast.BitXor) for node in nodes):
        raise ValueError(f"{name} = {text!r}: write a power as x**2, and not as x^2.")
    used = [node for node in nodes if isinstance(node, ast.Name)]
    known = [*names, *arguments.split(", "), *(n.id for n in used if isinstance(n.ctx, ast.Store))]
    known += [node.arg for node in nodes if isinstance(node, ast.arg)]
    for word in (node.id for node in used if node.id not in [*known, *vars(builtins)]):
        alike = difflib.get_close_matches(
            word, [w for w in known if abs(len(w) - len(word)) < 2], 1
        )
        guess = f" Did you mean {alike[0]}?" if alike and len(word) > 1 else ""
        raise ValueError(
            f"{name} = {text!r} cannot use {word}. It may use {arguments}, NumPy's functions, "
            f"gamma, and the model's constants in the parameters cell.{guess}"
        )
    code = text if isinstance(tree.body, ast.Lambda) else f"lambda {arguments}: ({text}\n)"
    function = eval(compile(code, name, "eval"), names)
    function.text = text
    return function


def formula(function):
    """Return a function as one line of text, with the values of its constants."""
    text = getattr(function, "text", None)
    with contextlib.suppress(OSError, TypeError, SyntaxError, ValueError):
        if text is None:
            tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
            (own,) = (n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.Lambda))
            lines = [own.body] if isinstance(own, ast.Lambda) else own.body
            lines = [ast.unparse(n) for n in lines if not isinstance(n, ast.Expr)]
            text = "; ".join(line.removeprefix("return ") for line in lines)
    if text is None:
        return getattr(function, "__name__", type(function).__name__)
    used = getattr(getattr(function, "__code__", None), "co_names", ())
    values = [f"{k} = {v:g}" for k, v in constants().items() if k in used]
    return " ".join(text.split()) + f" [{', '.join(values)}]" * bool(values)


def parts(equation):
    """Return what is given of an equation, each as text."""

    def shown(value):
        if np.ndim(value):
            return f"[{', '.join(map(shown, value))}]"
        return formula(value) if callable(value) else f"{value:g}"

    names = "drift", "diffusion", "alpha", "drift_kernel", "beta", "noise_kernel", "x0", "forcing"
    return {k: shown(getattr(equation, k)) for k in names if getattr(equation, k) is not None}


def caption(**more):
    """Name the equation and the method, for the saved tables and figures."""
    described = more | parts(equation) | {"T": f"{T:g}", "r": f"{grading:.3g}"}
    listed = ", ".join(f"{name} = {text}" for name, text in described.items())
    return f"{listed}, {'implicit ' * implicit}{method}"


def save_table(frame, latex, suffix=None, **more):
    text = caption(**more)
    record.table(frame.assign(equation=text), suffix, f"{escape(text)}\n\n\\smallskip\n{latex}")


def save_figure(figure, suffix=None, *, alt):
    lines = textwrap.fill(caption(), int(14 * figure.get_figwidth()), max_lines=4)
    figure.suptitle(lines, fontsize="small", parse_math=False)
    record.figure(figure, suffix, alt=alt)


@contextlib.contextmanager
def warnings_shown():
    """Show each warning once, as a quotation, and not as a red box."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    for text in dict.fromkeys(
        f"**{w.category.__name__}.** {markdown_text(str(w.message))}" for w in caught
    ):
        say(f"> {text}")

# %%
def f(t, x):
    return rate * (1 - x)


def g(t, x):
    return np.sqrt(1 + x**2) / 4


def quantity(t, x):
    return x.min(axis=0)  # the lowest point of each path


equation = svie.Equation(
    drift=typed("drift", drift) or f,
    diffusion=typed("diffusion", diffusion) or g,
    alpha=alpha if drift_kernel == "" else None,
    beta=beta if noise_kernel == "" else None,
    drift_kernel=typed("drift_kernel", drift_kernel, "u"),
    noise_kernel=typed("noise_kernel", noise_kernel, "u"),
    x0=x0,
)

# %%
if equation.alpha is None or equation.beta is None:
    recommended, advice = 1.0, "No grading is known to be best for a kernel that is a function"
else:
    rule = "milstein" if method == "milstein" else "em"
    recommended = svie.optimal_grading(equation.alpha, equation.beta, rule)
    proved = lipschitz and min(np.min(equation.alpha), np.min(equation.beta)) >= 0
    advice = f"The {'recommended' if proved else 'suggested'} grading is $r$ = {recommended:.3g}"
    advice += ", as a guess" * (not proved)
grading = r or recommended
say(f"{advice}; this run uses {grading:.3g}.")
record = Record("your_equation", out, **parts(equation), r=grading, seed=seed)


def solve(n, implicit):
    mesh = svie.graded_mesh(n, grading, T)
    fine = svie.graded_mesh(8 * n, grading, T) if method == "milstein" else None
    options = dict(method=method, noise_mesh=fine, implicit=implicit, paths=paths, seed=seed)
    return svie.solve(equation, mesh, **options)


def trouble(implicit):
    """Return what goes wrong on the coarsest mesh, if anything does."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", svie.StabilityWarning)
        try:
            solve(min(steps), implicit)
        except (svie.StabilityWarning, svie.SolverError) as error:
            return error
    return None


found = trouble(implicit=False)
stiff = any(f"Use {cure}=True" in str(found) for cure in ("implicit", "trapezoid"))
implicit = stiff and trouble(implicit=True) is None
if implicit:
    say(f"> {markdown_text(str(found))}\n\nFrom here on the drift is implicit.")
elif isinstance(found, svie.SolverError):
    raise svie.SolverError(
        f"With N = {min(steps)} the equation cannot be solved, and an implicit drift is no cure. "
        "If the solution grows very fast or explodes, take a shorter T or more steps. If it leaves "
        f"the domain of f or g, define them on every state.\nThe solver said: {found}"
    )
elif found:
    say(
        f"> {markdown_text(str(found))}\n\n**An implicit drift is no cure, so do not trust the "
        "results below.** Take a shorter `T`, or more steps."
    )
else:
    say("The explicit drift is stable.")
trusted = implicit or not found

# %%
with warnings_shown():
    solution = solve(max(steps), implicit)
save_figure(
    solution.plot().figure, "paths", alt="Sample paths, their mean and two bands of quantiles."
)
solution

# %%
options = dict(method=method, r=grading, T=T, implicit=implicit, paths=paths, seed=seed)
with warnings_shown():
    study = svie.convergence_study(equation, steps, reference_steps=reference_steps, **options)
if not (lipschitz and trusted):  # the theory does not apply
    study = dataclasses.replace(study, orders=study.orders.assign(theory=np.nan))
save_table(study.errors, study.to_latex())

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4))
study.plot(left)
study.plot(right, kind="time")
save_figure(fig, alt="The errors against the number of steps, and against time for each mesh.")
study

# %%
averaged = typed("observe", observe) or quantity
with warnings_shown():
    nested = [n for n in steps if max(steps) % n == 0]
    estimate = svie.expectation(equation, averaged, nested, **options)
save_table(estimate.levels, estimate.to_latex(), "expectation", quantity=formula(averaged))
estimate

# %%
fit = study.orders.loc["err_end"]
if np.isnan(fit["order"]):
    evidence = f"No order can be fitted: there is one N, or {method} is exact, to rounding or tol."
else:
    evidence = (
        f"The order of {method} at T is {fit['order']:.3f}, with the 95% interval "
        f"{fit['low']:.3f} to {fit['high']:.3f}; "
        + (
            "no prediction applies."
            if np.isnan(fit["theory"])
            else f"the preprint predicts {fit['theory']:.3g}."
        )
    )
record.claim(
    "your_equation.order",
    expected="inconclusive" if fit[["order", "theory"]].isna().any() else "supported",
    verdict=verdicts.reaches(fit["order"], fit["theory"], study.order_se["err_end"], paths=paths),
    evidence=evidence,
    **parts(equation),
    paths=paths,
)

# %%
def relaxation(factor):
    return svie.Equation(lambda t, x: -x / factor, lambda t, x: 0, alpha=0.5, beta=0, x0=1)


def claim_known(claim, verdict, evidence, expected="supported", **own):
    """Note a claim on a fixed equation, which is listed in place of yours."""
    listed = dict.fromkeys(parts(equation), "none") | dict(
        diffusion=0, alpha=0.5, beta=0, x0=1, r=1
    )
    record.claim(claim, expected=expected, verdict=verdict, evidence=evidence, **listed | own)


def check_known_values():
    root_pi, exact = special.gamma(0.5), special.erfcx(1)
    for claim, factor, expected in ("caputo", root_pi, "supported"), ("control", 1, "refuted"):
        end = svie.solve(relaxation(factor), svie.graded_mesh(1024), seed=seed).x[-1, 0]
        drift = f"-x / {factor:.4f}"
        evidence = f"With f = {drift}, x(1) is {end:.4f}; e erfc(1) is {exact:.4f}."
        claim_known(claim, verdicts.holds(abs(end - exact) < 1e-3), evidence, expected, drift=drift)

    coarse = svie.expectation(relaxation(root_pi), lambda t, x: x[-1], 64, paths=2, seed=seed)
    true = coarse.mean - exact
    evidence = f"On 64 steps the bias of x(1) is estimated as {coarse.bias:.5f}, and is {true:.5f}."
    claim_known("bias", verdicts.holds(0.5 < coarse.bias / true < 2), evidence, drift="-x / 1.7725")

    H = 0.1
    rough = svie.Equation(lambda t, x: 0, lambda t, x: np.sqrt(2 * H), alpha=0, beta=0.5 - H, x0=0)
    variance = svie.expectation(rough, lambda t, x: x[-1] ** 2, [64], paths=20000, seed=seed)
    claim_known(
        "hurst",
        verdicts.agrees(variance.mean, 1.0, variance.se),
        f"With H = {H}, the hybrid scheme's variance at 1 is "
        f"{variance.mean:.3f} ± {variance.se:.3f}.",
        **dict(drift=0, diffusion="sqrt(2 * H)", alpha=0, beta=0.5 - H, x0=0),
    )


check_known_values()

# %%
record.finish()
