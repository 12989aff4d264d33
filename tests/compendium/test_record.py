"""Saving and showing results."""

import csv
import errno
import html
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import tiny

from svie.compendium import Record, claims, files, notebooks, say, show
from svie.compendium.report.cells import markdown
from svie.compendium.runner.plan import NotebookRun
from svie.compendium.runner.store import store

AWKWARD = [
    '=HYPERLINK("x")',
    "@a",
    "-x",
    "'=1",
    "<script>1</script>",
    "a|b *c* _d_ $1 $2",
    "\\(&lt;",
]


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.setenv(files.OUT_VARIABLE, str(tmp_path))
    with matplotlib.rc_context():
        yield tmp_path


def test_importing_the_recorder_loads_no_heavy_library():
    heavy = "{'matplotlib', 'pandas', 'papermill', 'nbconvert', 'IPython'}"
    code = f"import sys, svie.compendium; sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_table_keeps_its_named_index_and_six_digits(out):
    frame = pd.DataFrame({"N": [2**30], "error": [2e-9 / 3], "-note": ["-1.5"]})
    Record("t").table(frame.set_index("N"), "more", latex="x")
    assert (
        out / "tables/t_more.csv"
    ).read_bytes() == b"N,error,'-note\n1073741824,6.66667e-10,-1.5\n"
    assert (out / "tables/t_more.tex").read_bytes() == b"x\n"


def test_show_formats_every_cell_and_hides_no_row(capsys):
    frame = pd.DataFrame({"N": range(100), "a": 2.1e-6, "b": 1 / 3, "c": np.nan})
    show(frame, {"a": ".3e"})
    lines = capsys.readouterr().out.splitlines()
    assert (len(lines), lines[-1]) == (102, "| 99 | 2.100e-06 | 0.3333 | – |")
    with pytest.raises(ValueError, match=r"formats names \['d'\]"):
        show(frame, {"d": ".3e"})


def test_say_disarms_tags_but_not_formulas_or_code(capsys):
    say("<b> $a<b$ `<c>` 1 < 2")
    assert capsys.readouterr().out == "&lt;b> $a<b$ `<c>` 1 < 2\n"


@pytest.mark.parametrize("text", AWKWARD)
def test_text_stays_text(out, capsys, text):
    record = Record("t", label=text)
    record.table(pd.DataFrame({"label": [text]}))
    record.claim("t.x", expected="supported", verdict="supported", evidence=text)
    record.finish()
    assert claims.read(out / claims.FILE) == [
        ("t", "t.x", f"label={text}", "supported", "supported", text)
    ]
    for path in out.glob("tables/*"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell[0] in "=+-@"]
    shown = re.findall("<td.*?>(.*)</td>", markdown(capsys.readouterr().out))[-1]
    assert "<" not in shown
    assert html.unescape(shown) == text


def test_a_claim_is_checked_and_can_be_made_again(out):
    record = Record("t", alpha=np.float64(0.1 + 0.2), steps=np.array([1, 2]))
    with pytest.raises(ValueError, match="verdict must be one of"):
        record.claim("t.x", expected="supported", verdict="true", evidence="")
    with pytest.raises(ValueError, match="suffix goes into a file's name"):
        record.table(pd.DataFrame({"a": [1]}), "../up")
    record.claim("t.x", expected="supported", verdict="refuted", evidence="first")
    record.claim("x", expected="supported", verdict="inconclusive", evidence="second", steps=4)
    record.finish()
    (row,) = claims.read(out / claims.FILE)
    assert (row.parameters, row.evidence) == ("alpha=0.3, steps=4", "second")
    assert not row.contradicts


def test_runs_that_finish_together_keep_every_row(out):
    records = [Record(f"table_{number}") for number in range(12)]
    for number, record in enumerate(records):
        record.claim(f"table_{number}.x", expected="differs", verdict="differs", evidence="")
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(Record.finish, records))
    assert [row.notebook for row in claims.read(out / claims.FILE)] == [
        f"table_{number}" for number in range(12)
    ]


@pytest.mark.parametrize(
    ("encoding", "delimiter", "above"),
    [("utf-8-sig", ",", ""), ("cp1252", ";", "sep=;\r\n"), ("utf-16", "\t", "Claims\r\n\r\n")],
)
def test_a_scoreboard_saved_by_a_spreadsheet_is_read(out, encoding, delimiter, above):
    row = ["t", "t.x", "a=1, b=2", "refuted", "refuted", "Grönwall; ±1"]
    with (out / "saved.csv").open("w", encoding=encoding, newline="") as file:
        file.write(above)
        csv.writer(file, delimiter=delimiter).writerows([claims.Claim._fields, row, [""] * 6])
    assert claims.read(out / "saved.csv") == [tuple(row)]


@pytest.mark.parametrize("row", ["t,t.x,,refuted", 't,t.x,,refuted,refuted,"cut', "t,t.x,,yes,no,"])
def test_a_damaged_row_is_refused_with_its_line(out, row):
    (out / "cut.csv").write_text(",".join(claims.Claim._fields) + "\n" + row)
    with pytest.raises(files.UserError, match="line 2"):
        claims.read(out / "cut.csv")


def test_a_failed_write_leaves_the_old_file_and_no_other(out):
    resource = pytest.importorskip("resource")
    files.write_whole(out / "a", "old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8, limits[1]))
    try:
        with pytest.raises(OSError):
            files.write_whole(out / "a", "more than eight bytes")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in out.iterdir()] == ["old"]


@pytest.fixture
def staged(out):
    """Earlier results, and a finished run whose every file differs from them."""
    for name, content in tiny.results(tiny.SAMPLE).items():
        files.write_whole(out / "old" / name, content)
        changed = content.replace(b"plain", b"other") + b"\n"
        files.write_whole(out / "stage" / name.replace("notebooks", "executed"), changed)
    return (
        NotebookRun(notebooks.load(out / "old/notebooks/table_1.ipynb"), {}, out / "old"),
        out / "stage",
        [],
    )


def store_with_a_mishap(staged, mishap):
    """Store from a folder in which ``mishap(target)`` happens whenever a file is moved."""

    class Stage(type(Path())):
        def replace(self, target):
            mishap(target)
            return super().replace(target)

    run, stage, notes = staged
    store(run, Stage(stage), notes)


@pytest.mark.parametrize("name", sorted(tiny.results(tiny.SAMPLE)))
def test_storing_is_undone_whichever_file_cannot_be_replaced(staged, name):
    def locked(target):
        if target.match(name):
            raise PermissionError(errno.EACCES, "It is open in another program")

    with pytest.raises(PermissionError):
        store_with_a_mishap(staged, locked)
    assert tiny.results(staged[0].out) == tiny.results(tiny.SAMPLE)


def test_ctrl_c_waits_until_all_files_are_in_place(staged):
    with pytest.raises(KeyboardInterrupt):
        store_with_a_mishap(staged, lambda target: signal.raise_signal(signal.SIGINT))
    before, after = tiny.results(tiny.SAMPLE), tiny.results(staged[0].out)
    assert all(after[name] != before[name] for name in before)


@pytest.mark.parametrize(
    ("what", "control"),
    [
        ("control", True),
        ("control_no_transient_alpha0.9", True),
        ("bergomi_control_em", True),
        ("controlled_error", False),
        ("order", False),
    ],
)
def test_a_control_is_known_by_a_word_of_its_id(what, control):
    claim = claims.Claim("my.control", f"my.control.{what}", "", "refuted", "refuted", "")
    assert claim.is_control == control


def test_a_record_with_no_claims_leaves_the_saved_ones(out):
    record = Record("t")
    record.claim("x", expected="supported", verdict="supported", evidence="")
    record.finish()
    record.finish()
    Record("t").finish()
    assert [row.claim for row in claims.read(out / claims.FILE)] == ["t.x"]
