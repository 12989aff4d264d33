"""The ``svie`` command."""

import argparse
import io
import os
import re
import signal
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from svie.compendium import claims, files, notebooks
from svie.compendium.files import UserError
from svie.compendium.runner import jobs, plan, sweep


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for a failure or surprise, or 2 for a user's mistake."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        options = _parse(list(sys.argv[1:] if argv is None else argv))
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (UserError, OSError) as error:
        print(f"svie: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nsvie: interrupted. What had not finished is as it was before.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="svie", description="Recompute and test the results of arXiv:2308.16696."
    )
    parser.add_argument("--version", action="version", version=f"svie {version('svie')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[..., int], out: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        added.set_defaults(run=run)
        if out:
            added.add_argument("--out", type=_folder, metavar="DIR", help=f"default: {out}")
        return added

    names = "such as table_1, or the path of an .ipynb file; default: all"
    command("list", _list).add_argument("name", nargs="?", metavar="NAME")
    reproduce = command("reproduce", _reproduce, "results/, or the checkout for a plain run in one")
    reproduce.add_argument("names", nargs="*", metavar="NAME", help=names)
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
        default=min(os.cpu_count() or 1, 4),
        metavar="N",
        help="notebooks to run at once; default: %(default)s",
    )
    command("report", _report, "the checkout, if in one; or results/")
    command("copy", _copy, "notebooks/").add_argument("names", nargs="*", metavar="NAME")

    if words[:1] != ["reproduce"]:
        return parser.parse_args(words or ["--help"])
    rest, typed, sweeps = _split_parameters(words[1:])
    options = reproduce.parse_intermixed_args(rest, argparse.Namespace(typed=typed, sweeps=sweeps))
    if options.p or options.sweep:
        raise UserError("Write -p and --sweep in full, with a space after them.")
    return options


def _split_parameters(words: list[str]) -> tuple[list[str], dict[str, str], dict[str, list[str]]]:
    """Take -p and --sweep out, since argparse would read a value like ``-x`` as an option."""
    rest: list[str] = []
    given: dict[str, dict[str, list[str]]] = {"-p": {}, "--sweep": {}}
    while words:
        option = words.pop(0)
        if option not in given:
            rest.append(option)
            continue
        name, *values = words.pop(0).split("=", 1) if words else [""]
        while words and not re.fullmatch(r"-[ph]|--[a-z]+(=.*)?", words[0]):
            if option == "-p" and values:
                break
            values.append(words.pop(0))
        if not values:
            example = "-p paths 500" if option == "-p" else "--sweep alpha 0.3 0.6"
            raise UserError(f"{option} needs a name and a value, as in: {example}")
        if (earlier := given[option].setdefault(name, values)) != values:
            both = " and ".join(repr(" ".join(texts)) for texts in (earlier, values))
            raise UserError(f"{option} {name} is given twice, as {both}.")
    return rest, {name: text for name, (text,) in given["-p"].items()}, given["--sweep"]


def _folder(text: str) -> Path:
    path = Path(os.path.expanduser(text)).resolve()
    if not text or (path.exists() and not path.is_dir()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a folder")
    return path


def _list(options: argparse.Namespace) -> int:
    """Show the notebooks, or the parameters of one."""
    chosen = notebooks.choose([options.name] if options.name else [])
    if options.name:
        print(f"{chosen[0].name}: {chosen[0].title}")
        rows = [(f"  {k} = {p.default}", p.comment) for k, p in chosen[0].parameters.items()]
    else:
        rows = [(notebook.name, notebook.title) for notebook in chosen]
    width = min(max((len(left) for left, _ in rows), default=0), 40)
    for left, right in rows or [("  It has no parameters.", "")]:
        print(f"{left:{width}}  {right}".rstrip())
    return 0


def _reproduce(options: argparse.Namespace) -> int:
    """Run notebooks, save their tables and figures, and print the verdicts."""
    if options.jobs < 1:
        raise UserError(f"--jobs must be at least 1, got {options.jobs}.")
    runs = plan.runs(options.names, options.typed, options.sweeps, options.out)
    sweep.check(runs)
    folders = ", ".join(dict.fromkeys(str(run.root) for run in runs))
    print(f"Running {len(runs)} notebook(s). Results go to {folders}", file=sys.stderr)
    with closing(jobs.run_all(runs, options.jobs)) as running:
        outcomes = list(running)
    outcomes.sort(key=lambda o: (claims.reading_order(o.run.notebook.name), runs.index(o.run)))
    status = _summarise(outcomes)
    swept = [outcome.run for outcome in outcomes if outcome.run.swept and not outcome.failure]
    for root in sorted({run.root for run in swept}):
        sweep.join(root, [run for run in swept if run.root == root])
        print(f"The tables of the values that ran are joined in {root / 'tables'}")
    return status


def _summarise(outcomes: list[jobs.Outcome]) -> int:
    """Print the verdicts and return the status. A long run gives evidence for surprises only."""
    brief, surprises = len(outcomes) > 3, []
    print()
    for outcome in outcomes:
        at = f" at {outcome.run.label.partition(' ')[2]}" if outcome.run.swept else ""
        surprises += [claim.claim + at for claim in outcome.surprises]
        plain = [c for c in outcome.claims if c.verdict == c.expected == "reproduced"]
        folded = plain if brief and len(plain) > 3 else []
        if folded:
            print(f"{'reproduced':13}{outcome.run.label}: {len(folded)} printed numbers")
        for claim in outcome.claims:
            if claim not in folded:
                note = "" if claim.verdict == claim.expected else f" (expected {claim.expected})"
                print(f"{claim.verdict:13}{claim.claim}{at}{note}")
                if claim in outcome.surprises or not brief:
                    print(textwrap.indent(textwrap.fill(claim.evidence, 86), " " * 13))
    for outcome in outcomes:
        for note in outcome.notes:
            print(f"\n{outcome.run.label}: {note}")
        if outcome.failure:
            print(f"\n{outcome.run.label} FAILED: {outcome.failure}")
    ran = sum(not outcome.failure for outcome in outcomes)
    counts = Counter(claim.verdict for outcome in outcomes for claim in outcome.claims)
    tally = ", ".join(f"{counts[word]} {word}" for word in claims.VERDICTS if counts[word])
    print(f"\n{ran} of {len(outcomes)} notebooks ran: {tally or 'no claims'}.")
    if counts:
        print(f"Against expectation: {', '.join(surprises) or 'none'}.")
    return 1 if ran < len(outcomes) or surprises else 0


def _report(options: argparse.Namespace) -> int:
    """Build a static site, in report/, from the results in a folder."""
    from svie.compendium.report import build

    print(build(options.out or files.enclosing_checkout() or files.results_folder()))
    return 0


def _copy(options: argparse.Namespace) -> int:
    """Copy notebooks into a folder, to edit them."""
    folder = options.out or Path("notebooks")
    copies = {folder / nb.place: nb.content for nb in notebooks.choose(options.names)}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise UserError(f"{path} exists and differs, so nothing was copied. Try --out DIR.")
    for path, content in copies.items():
        files.write_whole(path, content)
        print(path)
    return 0
