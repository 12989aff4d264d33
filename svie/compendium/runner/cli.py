"""The ``svie`` command."""

import argparse
import io
import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from svie.compendium import files, layout, notebooks
from svie.compendium.files import UserError
from svie.compendium.runner import jobs, plan, starter, summary, sweep

_MOST_JOBS = 4  # by default
_WIDEST_COLUMN = 40  # of `svie list`
_OPTION = re.compile(r"-[ph]|--[a-z]+(=.*)?")  # any other word, such as -x, is a value
_EXAMPLES = {"-p": "-p paths 500", "--sweep": "--sweep alpha 0.3 0.6"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for a failure or surprise, or 2 for a user's mistake."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        options = _parse(list(sys.argv[1:] if argv is None else argv))
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `svie list | head`; Python would flush again at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (UserError, OSError) as error:
        print(f"svie: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nsvie: interrupted. What had not finished is as it was before.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _list(options: argparse.Namespace) -> int:
    """Show the notebooks, or the parameters of one."""
    if options.name:
        (notebook,) = notebooks.choose([options.name])
        print(f"{notebook.name}: {notebook.title}")
        rows = {
            f"  {name} = {parameter.default}": parameter.comment
            for name, parameter in notebook.parameters.items()
        }
        rows = rows or {"  It has no parameters.": ""}
    else:
        chosen = notebooks.choose([])
        _warn_of_unmatched_names(chosen)
        rows = {notebook.name: notebook.title for notebook in chosen}
    width = min(max(map(len, rows)), _WIDEST_COLUMN)
    for left, right in rows.items():
        print(f"{left:{width}}  {right}".rstrip())
    return 0


def _reproduce(options: argparse.Namespace) -> int:
    """Run notebooks, save their tables and figures, and print the verdicts."""
    if options.jobs < 1:
        raise UserError(f"--jobs must be at least 1, got {options.jobs}.")
    runs = plan.runs(options.names, options.typed, options.sweeps, options.out)
    sweep.check(runs)
    chosen = [run.notebook for run in runs]
    _warn_of_unmatched_names(chosen)

    # Two compendia may both have a table_1, so say whose runs.
    compendium = layout.current()
    are_its_own = all(notebook.in_compendium for notebook in chosen)
    whose = f' of "{compendium.title}"' if are_its_own else ""
    folders = ", ".join(dict.fromkeys(str(run.root) for run in runs))
    print(f"Running {len(runs)} notebook(s){whose}. Results go to {folders}", file=sys.stderr)

    with closing(jobs.run_all(runs, options.jobs)) as running:
        results = list(running)
    results.sort(key=lambda result: runs.index(result.run))
    results.sort(key=lambda result: compendium.reading_order(result.run.notebook.name))
    summary.show(results)

    swept = [result.run for result in results if result.run.swept and not result.failure]
    for root in sorted({run.root for run in swept}):
        sweep.join(root, [run for run in swept if run.root == root])
        print(f"The tables of the values that ran are joined in {root / 'tables'}")
    summary.show_report_commands(results, _reported_folder())
    return 1 if any(result.failure or result.surprises for result in results) else 0


def _warn_of_unmatched_names(chosen: list[notebooks.Notebook]) -> None:
    """A name in ``compendium.toml`` that fits nothing is a slip, or a notebook yet to come."""
    compendium = layout.current()
    if compendium.file.parent != compendium.root:  # an earlier release's checkout has no file
        return
    for remark in notebooks.unmatched_names(compendium, chosen):
        print(f"svie: {compendium.file}: {remark}", file=sys.stderr)


def _report(options: argparse.Namespace) -> int:
    """Build a static site, in report/, from the results in a folder."""
    from svie.compendium.report import build

    print(build(options.out or _reported_folder()))
    return 0


def _reported_folder() -> Path:
    return files.compendium_root() or files.results_folder()


def _copy(options: argparse.Namespace) -> int:
    """Copy notebooks into a folder, to edit them."""
    compendium = layout.current()
    folder = options.out or Path("notebooks")
    try:
        chosen = notebooks.choose(options.names, compendium)
    except UserError:
        if not options.names:
            raise
        # One's own compendium may start from a notebook that comes with svie.
        chosen = notebooks.choose(options.names, layout.shipped())
        folder = options.out or compendium.notebooks

    copies = {folder / notebook.place: notebook.content for notebook in chosen}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise UserError(f"{path} exists and differs, so nothing was copied. Try --out DIR.")
    for path, content in copies.items():
        files.write_whole(path, content)
        print(path)
    return 0


def _new(options: argparse.Namespace) -> int:
    """Start a compendium of your own, with a working notebook."""
    folder = options.folder
    for path, is_new in starter.create(folder, options.title or folder.name).items():
        print(path if is_new else f"{path} was there, and is left as it is")
    print(f"\nIn {folder}, run 'svie reproduce' and then 'svie report'.")
    return 0


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="svie",
        description="Run and report the notebooks of a research compendium: of the one that "
        "holds the working directory, or else of the one that comes with svie.",
    )
    parser.add_argument("--version", action="version", version=f"svie {version('svie')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[..., int], out: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        added.set_defaults(run=run)
        if out:
            added.add_argument("--out", type=_folder, metavar="DIR", help=f"default: {out}")
        return added

    listing = command("list", _list)
    listing.add_argument("name", nargs="?", metavar="NAME")

    reproduce = command("reproduce", _reproduce, "the compendium for a plain run, or else results/")
    _add_reproduce_options(reproduce)

    command("report", _report, "the compendium, if in one; or else results/")

    copy = command("copy", _copy, "notebooks/")
    copy.add_argument("names", nargs="*", metavar="NAME")

    new = command("new", _new)
    new.add_argument("folder", type=_folder, metavar="DIR")
    new.add_argument("--title", help="default: the folder's name")

    if words[:1] != ["reproduce"]:
        return parser.parse_args(words or ["--help"])
    rest, values = _take_parameters(words[1:])
    options = reproduce.parse_intermixed_args(rest, values)
    if options.p or options.sweep:
        raise UserError("Write -p and --sweep in full, with a space after them.")
    return options


def _add_reproduce_options(reproduce: argparse.ArgumentParser) -> None:
    reproduce.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a name from 'svie list', or the path of an .ipynb file; default: all",
    )
    # These two are declared for the help alone: `_take_parameters` reads them.
    reproduce.add_argument(
        "-p", nargs=2, metavar=("NAME", "VALUE"), help="set a parameter where it is declared"
    )
    reproduce.add_argument(
        "--sweep",
        nargs="+",
        metavar=("NAME", "VALUE"),
        help="run each value into DIR/NAME=VALUE/, and join the tables in DIR/tables/",
    )
    reproduce.add_argument(
        "--jobs",
        type=int,
        default=min(os.cpu_count() or 1, _MOST_JOBS),
        metavar="N",
        help="notebooks to run at once; default: %(default)s",
    )


def _take_parameters(words: list[str]) -> tuple[list[str], argparse.Namespace]:
    """Take -p and --sweep out, since argparse would read a value like ``-x`` as an option.

    Return the other words, and the text given: ``typed`` has one for each name, ``sweeps`` a list.
    """
    rest = []
    given: dict[str, dict[str, list[str]]] = {"-p": {}, "--sweep": {}}
    while words:
        option = words.pop(0)
        if option not in given:
            rest.append(option)
            continue
        name, values = _take_values(option, words)
        earlier = given[option].setdefault(name, values)
        if earlier != values:
            both = f"{' '.join(earlier)!r} and {' '.join(values)!r}"
            raise UserError(f"{option} {name} is given twice, as {both}.")
    typed = {name: values[0] for name, values in given["-p"].items()}
    return rest, argparse.Namespace(typed=typed, sweeps=given["--sweep"])


def _take_values(option: str, words: list[str]) -> tuple[str, list[str]]:
    """Remove ``NAME VALUE ...`` or ``NAME=VALUE ...`` from the front of ``words``."""
    first = words.pop(0) if words else ""
    name, *values = first.split("=", 1)
    while words and not _OPTION.fullmatch(words[0]):
        if option == "-p" and values:
            break
        values.append(words.pop(0))
    if not values:
        raise UserError(f"{option} needs a name and a value, as in: {_EXAMPLES[option]}")
    return name, values


def _folder(text: str) -> Path:
    path = Path(os.path.expanduser(text)).resolve()
    if not text or (path.exists() and not path.is_dir()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a folder")
    return path
