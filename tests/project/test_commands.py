"""The make targets and the test suite behave the same however they are started."""

import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
needs_make = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


def recipe(*words):
    """Return what make would run, with nothing installed yet."""
    command = ["make", "--dry-run", "--always-make", "--no-print-directory", *words]
    return subprocess.check_output(command, cwd=ROOT, text=True).replace("\\\n", "").splitlines()


@needs_make
@pytest.mark.parametrize("target", ["reproduce", "report", "lab", "test", "benchmark"])
def test_every_target_installs_numba(target):
    assert any("pip install" in line and "[fast]" in line for line in recipe(target))


@needs_make
@pytest.mark.slow
def test_lab_starts_as_any_user_with_options_and_prints_the_indexs_address(tmp_path, monkeypatch):
    pytest.importorskip("jupyterlab")
    for folder in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(folder, str(tmp_path))
    options = "--no-browser --IdentityProvider.token=mine --LabApp.extension_manager=readonly"
    command = [sys.executable, *shlex.split(recipe("lab", f"LAB={options}")[-1])[1:]]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = next((line for line in server.stderr if "http://localhost" in line), "")
        finally:
            server.kill()
    assert "/lab/tree/notebooks/index.ipynb?token=" in address


@needs_make
@pytest.mark.system
def test_a_notebook_that_is_opened_in_lab_and_saved_is_unchanged(browser, tmp_path, monkeypatch):
    pytest.importorskip("jupyterlab")
    for folder in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(folder, str(tmp_path / "jupyter"))
    index = tmp_path / "notebooks/index.ipynb"
    index.parent.mkdir()
    document = nbformat.read(ROOT / "notebooks/index.ipynb", 4)
    document.metadata.language_info.version = "3.11.99"  # it was run under another Python
    nbformat.write(document, index)
    stored = index.read_bytes()

    options = (
        "--no-browser --LabApp.extension_manager=readonly --LabApp.news_url=None "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    command = [sys.executable, *shlex.split(recipe("lab", f"LAB={options}")[-1])[1:]]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = next(line for line in server.stderr if "http://localhost" in line)
            open_and_save(browser.new_page(), line.split()[-1])
        finally:
            server.terminate()
            server.communicate()
    assert index.read_bytes() == stored


def open_and_save(page, address):
    def is_a_save(response):
        return response.request.method == "PUT" and "/api/contents/" in response.url

    page.set_default_timeout(600_000)  # milliseconds; it only turns a hang into a failure
    page.goto(address)
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-Notebook h1").first.click()
    with page.expect_response(is_a_save) as saved:
        page.keyboard.press("ControlOrMeta+s")
    assert saved.value.ok


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_interrupt_tests_pass_in_a_scripts_background():
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # as the shell does; conftest.py restores it
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "tests/solver/test_workers.py", "-k", "interrupt"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout


def test_no_test_can_wait_for_minutes(pytestconfig):
    assert pytestconfig.pluginmanager.has_plugin("timeout")
    assert 0 < float(pytestconfig.getini("timeout")) <= 120


def test_the_workflows_actions_do_not_need_node_20():
    workflow = (ROOT / ".github" / "workflows" / "test.yml").read_text("utf-8")
    first_on_node_24 = {"checkout": 5, "setup-python": 6}
    used = re.findall(r"uses: actions/(\S+)@v(\d+)", workflow)
    assert used and all(int(major) >= first_on_node_24[action] for action, major in used)
