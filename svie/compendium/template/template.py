"""The helper that ``your_equation`` imports."""

import contextlib
import numbers
import textwrap
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import svie
from svie.analysis.latex import escape
from svie.compendium import Record, say
from svie.compendium.template import formulas
from svie.compendium.text import markdown_text

# These numbers of the notebook are no constants of the model: r is not a growth rate.
_RUN_SETTINGS = {"r", "reference_steps", "paths", "seed", "lipschitz"}
_EXPONENT_OF = {"drift_kernel": "alpha", "noise_kernel": "beta"}
_PARTS = [
    "drift",
    "diffusion",
    "alpha",
    "drift_kernel",
    "beta",
    "noise_kernel",
    "x0",
    "forcing",
    "noise",
]
_TRIAL: dict[str, Any] = {"paths": 8, "seed": 0, "method": "fast_em", "progress": False}
_TRIAL_STEPS = 4
_LETTERS_PER_INCH = 14  # of a figure's title


class EquationError(ValueError):
    """A slip in the user's equation. A notebook shows its message, and no traceback."""

    def _render_traceback_(self) -> list[str]:
        return [f"EquationError: {self}"]


class Template:
    """What the notebook needs around its calls to `svie`: formulas, advice and captions.

    Parameters
    ----------
    notebook
        Its ``globals()``. The numbers in it are the constants that a formula may use, and text in
        ``drift``, ``diffusion``, ``drift_kernel``, ``noise_kernel`` or ``observe`` is a formula.
    """

    def __init__(self, notebook: dict[str, Any]) -> None:
        self._notebook = notebook

    def equation(self, f: Callable, g: Callable, **arguments: Any) -> svie.Equation:
        """Return ``svie.Equation(f, g, **arguments)``, with any formula in place of its function.

        A kernel replaces its exponent. A few steps are taken, so that a slip shows in this cell.
        """
        with self._slips_in_short():
            drift = self._replaced("drift", "t, x", f, "the function `f`")
            diffusion = self._replaced("diffusion", "t, x", g, "the function `g`")
            for name, exponent in _EXPONENT_OF.items():
                written = arguments.get(name)
                what = "the kernel in this cell" if written is not None else f"`{exponent}`"
                arguments[name] = self._replaced(name, "u", written, what)
                if arguments[name] is not None:
                    arguments[exponent] = None
            equation = svie.Equation(drift, diffusion, **arguments)
            with _only_slips():
                svie.solve(equation, svie.graded_mesh(_TRIAL_STEPS, T=self._T), **_TRIAL)
        return equation

    def quantity(self, equation: svie.Equation, quantity: Callable) -> Callable:
        """Return ``quantity``, or the formula in ``observe``, after trying it on a few paths."""
        with self._slips_in_short():
            quantity = self._replaced("observe", "t, x", quantity, "the function `quantity`")
            with _only_slips():
                svie.expectation(equation, quantity, [_TRIAL_STEPS], T=self._T, **_TRIAL)
        return quantity

    def grading(self, equation: svie.Equation, method: str, r: float, lipschitz: bool) -> float:
        """Return ``r``, or for 0 the recommended grading, and say how far the theory backs that."""
        if equation.alpha is None or equation.beta is None:
            best = 1.0
            advice = "No grading is known to be best for a kernel that is a function"
        elif equation.noise is not None:
            best = 1.0
            advice = "No grading is known to be best for this noise"
        else:
            rule = "milstein" if method == "milstein" else "em"
            best = svie.optimal_grading(equation.alpha, equation.beta, rule)
            if lipschitz and np.min(equation.alpha) >= 0 and np.min(equation.beta) >= 0:
                advice = f"The recommended grading is $r$ = {best:.3g}"
            else:
                advice = f"The suggested grading is $r$ = {best:.3g}, as a guess"
        say(f"{advice}; this run uses {r or best:.3g}.")
        return r or best

    def stability(self, solve: Callable[[int, bool], Any], steps: int) -> tuple[bool, bool]:
        """Try ``solve(steps, implicit)``, and say what was found.

        Returns whether the drift must be implicit, and whether the results can then be trusted.
        """
        trouble = _trouble(solve, steps, implicit=False)
        if trouble is None:
            say("The explicit drift is stable.")
            return False, True

        quoted = f"> {markdown_text(str(trouble))}\n\n"
        stiff = "Use implicit=True" in str(trouble) or "Use trapezoid=True" in str(trouble)
        if stiff and _trouble(solve, steps, implicit=True) is None:
            say(quoted + "From here on the drift is implicit.")
            return True, True
        if isinstance(trouble, svie.SolverError):
            raise svie.SolverError(
                f"With N = {steps} the equation cannot be solved, and an implicit drift is no "
                "cure. If the solution grows very fast or explodes, take a shorter T or more "
                "steps. If it leaves the domain of f or g, define them on every state.\n"
                f"The solver said: {trouble}"
            )
        say(
            quoted + "**An implicit drift is no cure, so do not trust the results below.** "
            "Take a shorter `T`, or more steps."
        )
        return False, False

    def text(self, value: Any) -> str:
        """Return a number, a function or a list of them as one line of text."""
        if callable(value):
            return formulas.to_text(value, self._constants())
        if np.ndim(value):
            return f"[{', '.join(map(self.text, value))}]"
        return "None" if value is None else f"{value:g}"

    def parts(self, equation: svie.Equation) -> dict[str, str]:
        """Return what is given of an equation, each as text."""
        values = {name: getattr(equation, name) for name in _PARTS}
        return {name: self.text(value) for name, value in values.items() if value is not None}

    def caption(self, equation: svie.Equation, options: dict[str, Any]) -> str:
        """Name the equation, and the mesh and method in the ``options`` of a study."""
        described = self.parts(equation) | {"T": f"{options['T']:g}", "r": f"{options['r']:.3g}"}
        listed = ", ".join(f"{name} = {text}" for name, text in described.items())
        implicit = "implicit " if options["implicit"] else ""
        return f"{listed}, {implicit}{options['method']}"

    @staticmethod
    def save_table(
        record: Record, frame: pd.DataFrame, latex: str, caption: str, suffix: str | None = None
    ) -> None:
        """Save a table with its caption: in a column of the CSV file, and above the LaTeX."""
        captioned = f"{escape(caption)}\n\n\\smallskip\n{latex}"
        record.table(frame.assign(equation=caption), suffix, captioned)

    @staticmethod
    def save_figure(
        record: Record, figure: Figure, caption: str, suffix: str | None = None, *, alt: str
    ) -> None:
        """Save a figure with its caption for a title."""
        width = int(_LETTERS_PER_INCH * figure.get_figwidth())
        title = textwrap.fill(caption, width, max_lines=4)
        figure.suptitle(title, fontsize="small", parse_math=False)
        record.figure(figure, suffix, alt=alt)

    @staticmethod
    @contextlib.contextmanager
    def warnings_shown() -> Iterator[None]:
        """Show each warning once, as a quotation, and not as a red box."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        distinct = dict.fromkeys((found.category.__name__, str(found.message)) for found in caught)
        for category, message in distinct:
            say(f"> **{category}.** {markdown_text(message)}")

    @property
    def _T(self) -> float:
        return self._notebook.get("T", 1.0)

    def _constants(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self._notebook.items()
            if isinstance(value, numbers.Real) and name not in _RUN_SETTINGS
        }

    def _replaced(self, name: str, arguments: str, written: Any, what: str) -> Any:
        """Return the function in the parameter ``name``, or what is ``written`` if it is empty."""
        given = self._notebook.get(name)
        if given is None or given is written or not str(given).strip():
            return written
        if not callable(given):
            given = formulas.from_text(name, str(given).strip(), arguments, self._constants())
        say(f'The parameter `{name}` replaces {what}, which is not used until `{name} = ""`.')
        return given

    @contextlib.contextmanager
    def _slips_in_short(self) -> Iterator[None]:
        """Turn an error into its message, and the last line of the user's own that it passed."""
        try:
            yield
        except Exception as error:
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            raise EquationError(f"{kind}{error}{self._own_line(error)}") from None

    def _own_line(self, error: BaseException) -> str:
        frames = traceback.walk_tb(error.__traceback__)
        own = [(frame, line) for frame, line in frames if frame.f_globals is self._notebook]
        if own:
            place = traceback.StackSummary.extract(iter(own))[-1]
            return f"\nIn {place.name}, line {place.lineno}: {place.line}"
        cause = error.__cause__ or error.__context__
        return self._own_line(cause) if cause else ""


@contextlib.contextmanager
def _only_slips() -> Iterator[None]:
    """Ignore what may be due to a trial's long steps. The real run tells of that."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(svie.SolverError):
        yield


def _trouble(solve: Callable[[int, bool], Any], steps: int, implicit: bool) -> Exception | None:
    """Return what goes wrong with the stability of a run, if anything does."""
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", svie.StabilityWarning)
        try:
            solve(steps, implicit)
        except (svie.StabilityWarning, svie.SolverError) as error:
            return error
    return None
