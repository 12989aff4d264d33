"""The manual's examples run, its links lead somewhere, and its counts are the stored verdicts'."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
EXAMPLES = {name: re.findall(r"```python\n(.*?)```", text, re.S) for name, text in TEXTS.items()}


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
def test_the_examples_run_without_a_warning_from_svie(page, tmp_path):
    strict = "import warnings; warnings.simplefilter('error', RuntimeWarning)"
    run = subprocess.run(
        [sys.executable, "-c", "\n".join([strict, *EXAMPLES[page]])],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", TEXTS[page])
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_the_readmes_counts_are_those_of_the_claims():
    claims = pd.read_csv(ROOT / "tables/claims.csv")
    errors = claims[claims["claim"].str.match(r"table_\d\.r\d+_n\d+_")]["verdict"]
    numbered = r"(?:theorem|lemma|corollary|proposition)_\w_\d"
    statements = claims[claims["notebook"].str.match(numbered)]
    printed = statements[statements["claim"].str.contains(r"\.(?:as_printed|eq_[\w]+)$")]
    holds = (printed["verdict"] == "supported").groupby(printed["notebook"]).all()
    assert set(holds.index) == set(statements["notebook"])
    assert set(printed["verdict"]) <= {"supported", "refuted"}
    readme = " ".join(TEXTS["README.md"].split())
    assert f"{(errors == 'reproduced').sum()} of the {len(errors)} entries" in readme
    assert f"Of its {len(holds)} theorems" in readme
    assert f"{holds.sum()} are supported as printed and {(~holds).sum()} need a repair" in readme


@pytest.mark.parametrize("page", PAGES)
def test_formulas_survive_githubs_markdown(page):
    r"""Outside a fence or backticks it reads ``\,`` as an escaped comma, even between dollars."""
    prose = re.sub(r"```.*?```|`[^`]*`", "", TEXTS[page], flags=re.S)
    formulas = re.findall(r"\$\$|\$[^$]+\$", prose)
    assert [f for f in formulas if re.search(r"\$\$|\\[^A-Za-z ]", f)] == []
