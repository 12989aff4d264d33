"""`svie reproduce` with real kernels: the same results anywhere, and nothing lost."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import tiny
from tiny import CLAIM, FIGURE, TABLE, results, svie

from svie.compendium import claims, notebooks
from svie.compendium.report import build
from svie.compendium.settings import differences

pytestmark = pytest.mark.slow
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals or resource limits")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A checkout in which two notebooks have been run."""
    root = tiny.checkout(tmp_path_factory.mktemp("finished"))
    printing = "import sys\nfor k in range(3):\n    print(k, flush=True)"
    tiny.write(root, "table_1", TABLE, FIGURE, printing, CLAIM)
    tiny.write(root, "beyond/extra", CLAIM)
    assert "2 of 2 notebooks ran: 2 supported." in svie(root, "reproduce")
    return root


@pytest.fixture
def root(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_a_run_in_a_checkout_saves_in_place(finished):
    assert sorted(results(finished)) == [
        "figures/table_1.pdf",
        "figures/table_1.png",
        "notebooks/beyond/extra.ipynb",
        "notebooks/table_1.ipynb",
        "tables/claims.csv",
        "tables/table_1.csv",
        "tables/table_1.tex",
    ]
    assert (finished / "tables/table_1.csv").read_text() == "label,third\nplain,1.66667\n"
    stored = json.loads((finished / "notebooks/table_1.ipynb").read_bytes())
    assert stored["metadata"]["kernelspec"]["name"] == "python3"
    assert [list(o["data"]) for o in stored["cells"][4]["outputs"]] == [["image/png", "text/plain"]]
    assert [o["text"] for o in stored["cells"][5]["outputs"]] == [["0\n", "1\n", "2\n"]]


def without_run_time(found):
    return {
        name: b"".join(line for line in content.splitlines(True) if b'"seconds":' not in line)
        for name, content in found.items()
    }


def test_another_folder_an_odd_path_and_the_c_locale_give_the_same_bytes(finished, tmp_path):
    root = shutil.copytree(finished, tmp_path / "mes résultats {1} 100%")
    shutil.rmtree(root / "figures")
    locale = {"LANG": "C", "LC_ALL": "C", "MPLBACKEND": "Agg"}
    svie(root / "notebooks" / "beyond", "reproduce", "Table-1", **locale)
    assert without_run_time(results(root)) == without_run_time(results(finished))


def test_the_running_interpreter_is_the_kernel_whatever_python3_points_at(root, tmp_path):
    kernel = tmp_path / "jupyter" / "kernels" / "python3"
    kernel.mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    tiny.write(root, "which", f"import sys\nassert sys.prefix == {sys.prefix!r}")
    path = tiny.write(root, "unknown_kernel", "pass")
    document = json.loads(path.read_bytes())
    document["metadata"]["kernelspec"] = {"name": "not-installed", "display_name": "Gone"}
    path.write_text(json.dumps(document))
    text = svie(root, "reproduce", "which", "unknown_kernel", JUPYTER_PATH=str(kernel.parents[1]))
    assert "2 of 2 notebooks ran" in text


def test_an_experiment_goes_to_results_and_its_text_stays_text(root):
    before, label = results(root), """=1+1 "a" 'b' <script>x()</script> 5% a_b \\n é"""
    svie(root, "reproduce", "-p", "label", label, "notebooks/table_1.ipynb", "-p", "paths", "1e4")
    assert results(root) == before
    (row,) = claims.read(root / "results" / claims.FILE)
    assert row.evidence == f"{label} 10000"
    assert (root / "results/tables/table_1.csv").read_text("utf-8").splitlines()[1][:6] == "\"'=1+1"
    stored = json.loads((root / "results/notebooks/table_1.ipynb").read_bytes())
    assert "<script>" not in str(stored["cells"][-1]["outputs"])


def test_a_surprise_sets_the_status_and_other_rows_and_files_are_kept(root):
    tiny.write(root, "table_1", TABLE, 'verdict = "refuted"', CLAIM)
    text = svie(root, "reproduce", "table_1", status=1)
    assert "Against expectation: table_1.as_printed." in text
    rows = claims.read(root / claims.FILE)
    assert [(r.notebook, r.verdict) for r in rows] == [
        ("table_1", "refuted"),
        ("extra", "supported"),
    ]
    assert not list(root.glob("figures/*")), "the figure that it no longer draws is gone"


def test_a_renamed_copy_saves_under_its_own_name(root):
    before = results(root)
    shutil.copy(root / "notebooks/table_1.ipynb", root / "notebooks/mine.ipynb")
    svie(root, "reproduce", "mine")
    after = results(root)
    assert {name for name in before if before[name] != after[name]} == {"tables/claims.csv"}
    assert "figures/mine.png" in after
    assert "mine.as_printed" in [row.claim for row in claims.read(root / claims.FILE)]


FULL_DISK = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (8, 8))
record.table(pd.DataFrame({"x": range(100)}))
"""


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("1 / 0", "cell [6] (1 / 0): ZeroDivisionError"),
        ("import psutil; psutil.Process().kill()", "kill()): the kernel died"),
        ("%tiem 1", "cell [6] (%tiem 1): UsageError: Line magic function `%tiem` not found"),
        ("raise SystemExit", "exited before its end"),
        pytest.param(FULL_DISK, "cell [6] (import resource): OSError", marks=posix),
    ],
    ids=["exception", "killed kernel", "mistyped magic", "early exit", "full disk"],
)
def test_a_failure_leaves_earlier_results_whole_and_the_others_finish(root, cell, cause):
    tiny.write(root, "table_1", "paths = 6", TABLE, CLAIM, cell, "paths", seconds=100)
    tiny.write(root, "later", "pass")
    before = results(root)
    text = svie(root, "reproduce", "table_1", "later", "--jobs", 1, status=1)
    after = results(root)
    assert {name for name in after if before[name] != after[name]} == {"notebooks/later.ipynb"}
    assert text.index("table_1 FAILED after") < text.index("later ran in")
    assert cause in text
    assert str(root / "failed" / "table_1.ipynb") in text
    assert cause in notebooks.load(root / "failed" / "table_1.ipynb").run["failure"]
    assert "plain 6" in (root / "failed" / "table_1.ipynb").read_text("utf-8")


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_an_interrupt_leaves_the_results_and_no_process(root, name, status):
    busy = """
    import pathlib, subprocess, sys
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    pathlib.Path("../busy").touch()
    child.wait()
    """
    tiny.write(root, "table_1", "paths = 6", CLAIM, busy)
    before = results(root)
    process = tiny.start(root, "reproduce", "table_1")
    tiny.wait_for((root / "busy").exists)
    family = psutil.Process(process.pid).children(recursive=True)
    assert len(family) >= 2
    process.send_signal(getattr(signal, name))
    tiny.finish(process, status)

    def gone(member):
        try:
            return member.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    tiny.wait_for(lambda: all(map(gone, family)))
    assert results(root) == before
    assert not list(root.glob(".svie/*/"))


def test_the_runner_leaves_nothing_open_that_could_raise_at_its_exit(tmp_path):
    root = tiny.checkout(tmp_path)
    for name, cell in ("a", CLAIM), ("b", "1 / 0"), ("c", "import os; os._exit(1)"):
        tiny.write(root, name, cell)
    text = svie(root, "reproduce", "--jobs", 2, status=1, PYTHONWARNINGS="always::ResourceWarning")
    assert "1 of 3 notebooks ran" in text and "ResourceWarning" not in text, text


def test_notebooks_run_side_by_side_but_an_exclusive_one_alone(tmp_path):
    root = tiny.checkout(tmp_path)
    alone = """
    import psutil
    assert len(psutil.Process().parent().children()) == 1
    """
    meet = """
    import pathlib, time
    pathlib.Path("NAME.here").touch()
    for _ in range(3000):
        if len(list(pathlib.Path().glob("*.here"))) == 2:
            break
        time.sleep(0.1)
    else:
        raise TimeoutError
    """
    tiny.write(root, "a", meet)
    tiny.write(root, "b", alone, tags=["exclusive"])
    tiny.write(root, "c", meet)
    assert "3 of 3 notebooks ran" in svie(root, "reproduce", "--jobs", 3)
    assert not list(root.glob(".svie/*/"))


def test_an_edit_made_during_the_run_is_kept(root):
    edit = "with open('table_1.ipynb', 'a') as file:\n    file.write('  ')"
    path = tiny.write(root, "table_1", edit)
    saved = path.read_bytes()
    assert "edited during the run" in svie(root, "reproduce", "table_1", status=1)
    assert path.read_bytes() == saved + b"  "


def test_plain_papermill_saves_under_results(root):
    before = results(root)
    command = [sys.executable, "-m", "papermill", "notebooks/table_1.ipynb", "out.ipynb"]
    subprocess.run([*command, "-p", "paths", "6"], cwd=root, check=True, capture_output=True)
    assert results(root) == before
    assert (root / "results/tables/table_1.csv").read_text() == "label,third\nplain,2\n"


@pytest.mark.parametrize(
    ("last", "cause"),
    [("pass", "cell [3] (1 / 0): ZeroDivisionError"), ("{}[1]", "cell [4] ({}[1]): KeyError")],
)
def test_an_error_under_a_tag_is_reported_with_its_own_cell(root, last, cause):
    path = tiny.write(root, "tagged", "1 / 0", last)
    document = json.loads(path.read_bytes())
    document["cells"][3]["metadata"]["tags"] = ["raises-exception"]
    path.write_text(json.dumps(document))
    assert cause in svie(root, "reproduce", "tagged", status=1)


def test_values_arrive_as_typed_and_the_run_notes_them(root):
    parameters = tiny.PARAMETERS + "\nopts = {}\ndeepest = 2**16"
    check = "assert opts == {1: 5, (2, 3): (0.5,)}"
    tiny.write(root, "typed", check, parameters=parameters)
    options = ["-p", "opts", "{1: 5, (2, 3): (1/2,)}", "-p", "deepest", "2 ** 16"]
    svie(root, "reproduce", "typed", *options)
    stored = notebooks.load(root / "results/notebooks/typed.ipynb")
    assert differences(stored.run["parameters"], stored.defaults) == ["opts"]
    assert stored.run["command"] == (
        "svie reproduce typed -p opts '{1: 5, (2, 3): (0.5,)}' -p deepest 65536"
    )


def test_an_undecided_claim_is_a_surprise_only_as_shipped(root):
    (root / "compendium.toml").write_text('title = "Ours"\n[parameters]\ntable_1 = { paths = 5 }')
    path = tiny.write(root, "table_1", 'verdict = "inconclusive"', CLAIM)
    text = svie(root, "reproduce", "table_1", status=1)
    assert "Against expectation: table_1.as_printed." in text and "more paths" in text
    svie(root, "reproduce", "table_1", "-p", "paths", 6)
    svie(root, "reproduce", shutil.copy(path, root / "mine.ipynb"))
    path.write_text(path.read_text().replace("paths = 5", "paths = 7"))  # as an editor's autosave
    assert "paths = 7 (was 5)" in svie(root, "reproduce", "table_1")


def test_what_matplotlib_says_of_its_font_cache_is_not_stored(root):
    """On a slow machine it logs this at its first import."""
    building = """
    import logging
    logging.getLogger("matplotlib.font_manager").warning("Matplotlib is building the font cache")
    """
    path = tiny.write(root, "fonts", building)
    svie(root, "reproduce", "fonts")
    assert not any(cell.get("outputs") for cell in json.loads(path.read_bytes())["cells"])


def test_a_notebook_imports_the_modules_beside_it_and_none_of_the_runners(root):
    imports = """
    import importlib.util
    import helper, store
    from models import heston
    assert (helper.name, store.name, heston.name) == ("helper", "store", "heston")
    assert importlib.util.find_spec("jobs") is None
    """
    folder = tiny.write(root / "work", "mine", imports).parent
    (folder / "models").mkdir()
    for module in ("helper.py", "store.py", "models/heston.py"):
        (folder / module).write_text(f"name = {(folder / module).stem!r}")
    svie(root, "reproduce", "work/notebooks/mine.ipynb")


@posix
def test_the_connection_file_is_private_and_not_among_the_results(root):
    """Jupyter starts no kernel from a folder that ignores chmod, as a network share may."""
    where = """
    import pathlib
    from ipykernel.connect import get_connection_file
    folder = pathlib.Path(get_connection_file()).parent
    assert folder.stat().st_mode & 0o077 == 0
    pathlib.Path("../where").write_text(str(folder))
    """
    tiny.write(root, "where", where)
    svie(root, "reproduce", "where")
    folder = Path((root / "where").read_text())
    assert not folder.is_relative_to(root) and not folder.exists()


def test_the_command_of_a_copy_runs_that_copy_from_any_folder_or_fails(root, tmp_path):
    copy = tiny.write(tmp_path / "my work", "table_1", "label = 'copy'", CLAIM)
    svie(copy.parent.parent, "reproduce", "notebooks/table_1.ipynb", "--out", tmp_path / "first")
    command = notebooks.load(tmp_path / "first/notebooks/table_1.ipynb").run["command"]
    _, *words = shlex.split(command)
    assert "copy 5" in svie(root, *words)
    copy.unlink()
    assert copy.as_posix() in svie(root, *words, status=2)


def test_the_report_shows_one_run_after_papermill_has_saved_over_another(root, monkeypatch):
    monkeypatch.chdir(root)

    def report():
        text = build(root / "results").read_text("utf-8")
        return "saved outside" in text, (root / "results/report/notebooks/table_1.html").exists()

    svie(root, "reproduce", "table_1", "-p", "paths", 6)
    command = [sys.executable, "-m", "papermill", "notebooks/table_1.ipynb", "out.ipynb"]
    subprocess.run(command, cwd=root, check=True, capture_output=True)
    assert report() == (True, False)
    svie(root, "reproduce", "table_1", "-p", "paths", 6)
    assert report() == (False, True)
