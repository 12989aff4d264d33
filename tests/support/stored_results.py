"""A pytest plugin: after nbval has run a notebook, compare the files it wrote with the stored ones.

nbval alone would pass a wrong number in a file, and fail a number that amplifies rounding. Each
notebook writes to a temporary folder here, so the checkout stays clean.
"""

import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from same_figures import comparable, figure_differences
from same_numbers import NUMBER, csv_differences, line_differences

from svie.compendium import claims, files, notebooks

TAG = "amplifies-rounding"  # or, with another share of the standard error, "amplifies-rounding:2"
SHARE = 0.25
LONG = 900  # seconds for a cell or an install, which work rather than wait
PERTURB_VARIABLE = "SVIE_PERTURB"


@dataclass
class Run:
    """A notebook's folder of fresh results, and the shares that its tagged cells have given."""

    out: Path
    file_shares: dict[str, float] = field(default_factory=dict)
    number_shares: dict[str, float] = field(default_factory=dict)  # in the evidence of claims

    @property
    def log(self):
        return self.out / "evidence.txt"

    def evidence(self):
        return self.log.read_text("utf-8") if self.log.exists() else ""

    def written(self):
        saved = [*self.out.glob("tables/*"), *self.out.glob("figures/*")]
        return {path.relative_to(self.out).as_posix() for path in saved} - {claims.FILE.as_posix()}


RUN = pytest.StashKey[Run]()


def differences(notebook: Path, root: Path, run: Run) -> list[str]:
    """List how the results of ``notebook`` in ``run`` differ from those in ``root``."""
    noted = notebooks.load(notebook).run
    listed, written = set(noted.get("files", [])), run.written()
    present = {name for name in listed if (root / name).exists()}
    found = [f"{name}: stored, but not written" for name in sorted(listed - written)]
    found += [f"{name}: written, but not stored" for name in sorted(written - present)]
    for name in sorted(written & present):
        stored, fresh, share = root / name, run.out / name, run.file_shares.get(name, 0)
        if name.endswith(".csv"):
            found += csv_differences(stored, fresh, share)
        elif stored.stem.endswith("_timing"):
            continue
        elif name.endswith(".tex"):
            lines = [path.read_text("utf-8").splitlines() for path in (stored, fresh)]
            found += line_differences(name, *lines, lambda number, share=share: share)
        elif comparable(noted["versions"]["matplotlib"]):
            found += figure_differences(stored, fresh, share)
    rows = [
        [" | ".join(c) for c in claims.read(folder / claims.FILE) if c.notebook == notebook.stem]
        for folder in (root, run.out)
    ]
    return found + line_differences("claims.csv", *rows, run.number_shares.get)


class StoredFiles(pytest.Item):
    """The test that follows a notebook's last cell."""

    def runtest(self):
        if found := differences(self.path, self.config.rootpath, self.parent.stash[RUN]):
            pytest.fail("\n".join(found), pytrace=False)

    def reportinfo(self):
        return self.path, 0, f"{self.path.name}::{self.name}"


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if collector.path.suffix == ".ipynb" and report.passed:
        report.result.append(StoredFiles.from_parent(collector, name="stored files"))
    return report


def pytest_collection_modifyitems(items):
    """Run the longest notebooks first, so that the cores finish together."""
    for item in items:
        if item.path.suffix == ".ipynb" or item.get_closest_marker("system"):
            item.add_marker(pytest.mark.timeout(LONG))
    paths = {item.path for item in items if item.path.suffix == ".ipynb"}
    seconds = {path: notebooks.load(path).run.get("seconds", 0) for path in paths}
    items.sort(key=lambda item: -seconds.get(item.path, 30))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    os.environ.pop(files.OUT_VARIABLE, None)
    if item.path.suffix != ".ipynb" or RUN in item.parent.stash:
        return (yield)
    run = item.parent.stash[RUN] = Run(Path(tempfile.mkdtemp(prefix="svie-")))
    item.config.add_cleanup(lambda: shutil.rmtree(run.out, ignore_errors=True))
    os.environ[files.OUT_VARIABLE] = str(run.out)
    os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would hide figures
    yield  # nbval starts the kernel
    code = [Path(__file__).with_name("in_kernel.py").read_text("utf-8")]
    if seed := os.environ.get(PERTURB_VARIABLE):
        code.append(f"perturb_noise({int(seed)})")
    if any(map(_share, item.parent.nb.cells)):
        code.append(f"log_evidence({str(run.log)!r})")
    source = "\n".join(code)
    reply = item.parent.kernel.kc.execute(f"exec({source!r}, {{}})", silent=True, reply=True)
    assert reply["content"]["status"] == "ok", reply["content"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Note what a tagged cell saves and claims, and let those numbers move in outputs."""
    if not hasattr(item, "cell"):
        return (yield)
    run, share = item.parent.stash[RUN], _share(item.cell)
    if share or run.number_shares:
        _forgive(item, lambda number: share or run.number_shares.get(number))
    written, evidence = run.written(), run.evidence()
    try:
        return (yield)
    finally:
        if share:
            run.file_shares |= dict.fromkeys(run.written() - written, share)
            claimed = NUMBER.findall(run.evidence().removeprefix(evidence))
            run.number_shares |= dict.fromkeys(claimed, share)


def _share(cell):
    """Return the share of a standard error by which a cell's numbers may move."""
    tags = [tag.partition(":") for tag in cell.metadata.get("tags", [])]
    return next((float(share or SHARE) for name, _, share in tags if name == TAG), 0)


def _forgive(item, share_of):
    """Hand nbval the stored text in place of each fresh one that is close enough."""
    compare = item.compare_outputs

    def compare_outputs(fresh, stored):
        for new, old in zip(fresh, stored, strict=False):
            new, old = new.get("data", new), old.get("data", old)
            for kind in [kind for kind in new if kind.startswith("text") and kind in old]:
                lines = old[kind].split("\n"), new[kind].split("\n")
                if not line_differences(kind, *lines, share_of):
                    new[kind] = old[kind]
        return compare(fresh, stored)

    item.compare_outputs = compare_outputs
