"""The static site, as files and in a browser."""

import json
import re
import shlex
import shutil
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import mistune
import nbformat
import pandas as pd
import pytest
import tiny
from bs4 import BeautifulSoup

from svie.compendium import Record, claims, notebooks
from svie.compendium.files import UserError
from svie.compendium.report import build, cells, markup

ROOT = Path(__file__).parents[2]
AWKWARD = """"'><script>document.title='ran'</script> 5% a_b $x$ \\(y\\)"""


def broken_links(site):
    pages = {p: BeautifulSoup(p.read_bytes(), "html.parser") for p in site.rglob("*.html")}
    broken = []
    for path, page in pages.items():
        for tag in page.select("[href], [src]"):
            address = urlsplit(tag.get("href") or tag.get("src"))
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            if address.scheme:
                fine = address.scheme == "data" or tag.name == "a"
            else:
                fine = target.is_file() and target.is_relative_to(site)
                if fine and address.fragment:
                    fine = pages[target].find(id=unquote(address.fragment))
            if not fine:
                broken.append((path.name, address.geturl()))
    return broken


@pytest.fixture
def out(tmp_path):
    """Results as version 0.1 saved them. Never regenerate them: later versions must open them."""
    return shutil.copytree(tiny.SAMPLE, tmp_path / "mes résultats #1")


@pytest.fixture
def awkward(out):
    """The same results with a user's awkward text in every place that can hold it."""
    path = out / "notebooks" / "table_1.ipynb"
    document = json.loads(path.read_bytes())
    document["metadata"]["svie"]["parameters"]["label"] = AWKWARD
    tag = AWKWARD.partition(" 5%")[0]
    document["cells"][0]["source"] = f"# {tag}\n\n{tag[3:]}\n\n[gone](table_2.ipynb)"
    document["cells"][1]["source"] = f"label = {AWKWARD!r}"
    document["cells"][1]["outputs"] = [
        {"output_type": "display_data", "metadata": {}, "data": {kind: tag}}
        for kind in ("text/plain", "text/markdown", "text/html")
    ]
    path.write_text(json.dumps(document))
    row = claims.Claim("lab", "lab.x", AWKWARD, "supported", "refuted", AWKWARD)
    (out / claims.FILE).write_text(claims.merged(out / claims.FILE, "lab", [row]))
    return out


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The report of the stored results."""
    out = tmp_path_factory.mktemp("stored")
    for folder in ("notebooks", "tables", "figures"):
        shutil.copytree(ROOT / folder, out / folder)
    return build(out).parent


@pytest.fixture
def one_theorem(tmp_path):
    """A partial run: the stored results of Theorem 3.2 alone."""
    (tmp_path / "notebooks").mkdir()
    shutil.copy(ROOT / "notebooks" / "theorem_3_2.ipynb", tmp_path / "notebooks")
    set_verdict(tmp_path, "refuted")
    return tmp_path


def set_verdict(out, verdict):
    row = claims.Claim("theorem_3_2", "theorem_3_2.as_printed", "", verdict, verdict, "As seen.")
    (out / "tables").mkdir(exist_ok=True)
    (out / claims.FILE).write_text(claims.merged(out / claims.FILE, row.notebook, [row]))


def soup(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


def words(element):
    return " ".join(element.text.split())


def test_the_answer_counts_the_papers_statements_and_names_the_false_ones(site):
    page = soup(site / "index.html")
    numbers, supported, refuted = (count.text for count in page.select("#answer strong"))
    assert "96" in numbers and "reproduced" in numbers
    assert supported.startswith("8 ") and refuted.startswith("6 ") and "false" in refuted
    tables = [a["href"] for a in page.select("#errors a")]
    assert tables == [f"notebooks/table_{number}.html" for number in (1, 2, 3, 4, 6, 7)]
    assert (
        "Error analysis of numerical methods on graded meshes" in page.select_one("#subject").text
    )
    false = [a.text for a in page.select("[data-status=refuted] strong a")]
    assert false == [
        "Theorem 3.2",
        "Theorem 3.6",
        "Theorem 3.7",
        "Lemma 3.9",
        "Lemma 3.10",
        "Lemma A.1",
    ]
    assert "no human review" in words(page.select_one("#opening"))
    assert not page.select(".note")


def test_the_findings_and_the_first_page_agree_on_every_statement(site):
    table = soup(site / "docs" / "findings.html").select_one("table")
    in_findings = {row.a.text: row.select("td")[1].text for row in table.select("tbody tr")}
    listed = soup(site / "index.html").select(".statement")
    assert in_findings == {row.a.text: row["data-status"] for row in listed}
    stems = [path.stem for path in ROOT.glob("notebooks/*.ipynb")]
    statements = [stem for stem in stems if re.match("theorem|lemma|cor|prop", stem)]
    assert sorted(Path(row.a["href"]).stem for row in listed) == sorted(statements)


def test_every_link_of_the_stored_report_lands(site):
    assert broken_links(site) == []
    links = soup(site / "index.html").select("#scoreboard .claim a")
    landings = [unquote(urlsplit(a["href"]).fragment) for a in links]
    assert sorted(landings) == sorted(row.claim for row in claims.read(ROOT / claims.FILE))


@pytest.mark.parametrize("name", notebooks.paths_in(ROOT / "notebooks" / "repairs"))
def test_each_reference_in_a_proof_is_a_link(site, name):
    page = soup(site / "notebooks" / "repairs" / f"{name}.html").main
    for other in page.select("a, h1, h2, h3, .math, .code, .output, footer"):
        other.replace_with("…")
    reference = r"(?:Lemma|Theorem|Corollary)s?\s(?:S?\d|[A-Z]\b)|\s\(\d[\d.]*\)"
    itself = f"Theorem {name[-1].upper()}"
    assert {" ".join(found.split()) for found in re.findall(reference, page.text)} <= {itself}


def test_the_findings_have_no_formula_in_plain_text(site):
    page = soup(site / "docs" / "findings.html").main
    formulas = [formula.extract() for formula in page.select(".math")]
    assert formulas and not set(page.text) & set("^$ₙ₁αβ")


def test_the_findings_formulas_survive_a_markdown_that_knows_no_mathematics():
    """GitHub looks for formulas after Markdown has taken its backslashes, stars and underscores."""
    source = (ROOT / "docs" / "findings.md").read_text("utf-8")
    plain = BeautifulSoup(mistune.create_markdown(plugins=["table"])(source), "html.parser")
    formulas = re.findall(r"\$[^$]+\$", source)
    assert formulas and re.findall(r"\$[^$]+\$", plain.text) == formulas


def test_the_first_page_leads_to_the_new_results(site):
    links = {Path(a["href"]).stem for a in soup(site / "index.html").select(".highlight a")}
    assert {"milstein_sampler", "theorem_f", "theorem_g", "theorem_t"} <= links


def test_a_partial_run_claims_no_more_than_it_ran_and_still_has_the_proofs(one_theorem):
    index = build(one_theorem)
    page = soup(index)
    assert words(page.select_one("#answer")).endswith(
        "1 is false as printed and 13 are not in this run."
    )
    assert not page.select("#opening, #errors")
    proof = index.parent / page.select(".statement a")[-1]["href"]
    assert proof.name == "theorem_b.html" and "not part of the run" in soup(proof).text
    assert "The statements" in soup(index.parent / "docs" / "findings.html").text
    assert broken_links(index.parent) == []


def test_every_page_of_an_experiment_says_so_and_names_a_failed_run(one_theorem):
    path = one_theorem / "notebooks" / "theorem_3_2.ipynb"
    document = json.loads(path.read_bytes())
    document["metadata"]["svie"]["parameters"] |= {"alpha": "0.8", "paths": "10000.0"}
    document["metadata"]["svie"].pop("command", None)
    path.write_text(json.dumps(document))
    set_verdict(one_theorem, "supported")
    shutil.copytree(tiny.SAMPLE / "notebooks", one_theorem / "failed")
    index = build(one_theorem)
    for path in index.parent.rglob("*.html"):
        top = " ".join(
            map(words, soup(path).select_one("main h1").find_all_previous(class_="note"))
        )
        assert "alpha = 0.8 (default 0.5)" in top and "paths" not in top
        assert "The last run of table_1 failed" in top
    page = soup(index)
    assert "1 is tried in another case" in words(page.select_one("#answer"))
    assert "In the findings: refuted" in words(page.select_one(".statement"))
    assert not page.select(".statement .supported")
    assert page.select_one(".command").text == "svie reproduce theorem_3_2 -p alpha 0.8"


def test_a_verdict_other_than_the_findings_is_set_beside_theirs(one_theorem):
    set_verdict(one_theorem, "supported")
    page = soup(build(one_theorem))
    assert "1 is at odds with the findings" in words(page.select_one("#answer"))
    assert "supported. In the findings: refuted" in words(page.select_one(".statement"))


def test_an_edited_copy_does_not_speak_for_the_papers_statement(one_theorem):
    path = one_theorem / "notebooks" / "theorem_3_2.ipynb"
    document = json.loads(path.read_bytes())
    document["metadata"]["svie"] |= {"command": f"svie reproduce {path.name}", "cells": "other"}
    path.write_text(json.dumps(document))
    page = soup(build(one_theorem))
    assert "an edited copy" in page.select_one("details.note").text
    assert "1 is tried in another case" in words(page.select_one("#answer"))


def test_results_saved_later_by_plain_papermill_are_not_mixed_with_the_older_notebook(out):
    record = Record("table_1", str(out), paths=7)
    record.table(pd.DataFrame({"third": [7 / 3]}))
    record.claim("table_1.as_printed", expected="supported", verdict="supported", evidence="new")
    record.finish()
    index = build(out)
    page = soup(index)
    assert "paths=7" in page.text and "paths=5" not in page.text
    assert "saved outside svie reproduce" in words(page.select_one("details.note"))
    assert [a.text for a in page.select(".downloads a")] == ["table_1.csv"]
    assert not (index.parent / "notebooks" / "table_1.html").exists()


def test_a_table_from_a_run_that_stopped_is_not_given_the_older_claims_parameters(out):
    record = Record("table_1", str(out), paths=7)
    record.claim("as_printed", expected="supported", verdict="supported", evidence="new")
    record.finish()
    assert "older than some of its files" not in words(soup(build(out)))
    Record("table_1", str(out), paths=8).table(pd.DataFrame({"third": [8 / 3]}))
    assert "older than some of its files" in words(soup(build(out)).select_one("details.note"))


def test_an_edit_that_jupyterlab_saved_in_a_checkout_is_not_taken_for_the_run(
    one_theorem, monkeypatch
):
    (one_theorem / "svie" / "compendium").mkdir(parents=True)
    monkeypatch.chdir(one_theorem)
    path = one_theorem / "notebooks" / "theorem_3_2.ipynb"
    path.write_bytes(path.read_bytes().replace(b'"alpha = 0.5 ', b'"alpha = 0.8 '))
    page = words(soup(build(one_theorem)))
    assert "theorem_3_2 was edited after its run" in page
    assert "default 0.8" not in page and "1 is false as printed" in page


def test_a_sweep_is_reported_one_run_at_a_time(out):
    lines = (out / claims.FILE).read_text().splitlines()
    (out / claims.FILE).write_text(f"sweep_paths,{lines[0]}\n5,{lines[1]}\n")
    with pytest.raises(UserError, match="one of its runs"):
        build(out)


def rendered(data, metadata=None):
    cell = nbformat.v4.new_code_cell("x")
    cell.outputs = [nbformat.v4.new_output("display_data", data, metadata=metadata or {})]
    renderer = cells.CellRenderer("Title", "notebooks/x.html", markup.nowhere)
    return BeautifulSoup(renderer.render(cell), "html.parser").select_one(".output")


def test_an_html_output_keeps_its_structure_and_loses_its_scripts():
    table = pd.DataFrame({"a<b": [1.5]})._repr_html_()
    output = rendered({"text/html": f'{table}<p onclick="x()">L<sup>2</sup></p><script>y</script>'})
    assert [th.text for th in output.select("thead th")] == ["", "a<b"]
    assert words(output) == "a<b 0 1.5 L2"
    assert not output.select("script, style, [onclick]")


def test_a_figure_has_its_alt_text_and_opens_at_full_size():
    output = rendered({"image/png": "AAAA"}, {"image/png": {"alt": AWKWARD, "width": 640}})
    assert output.img["alt"] == AWKWARD
    assert output.a["href"] == output.img["src"] == "x.1.png"


def test_a_math_fence_is_a_formula():
    assert r'class="math display">\[a\,b' in markup.markdown("```math\na\\,b\n```")


def test_results_saved_by_the_first_version_open(out):
    assert claims.read(out / claims.FILE) == [
        ("table_1", "table_1.as_printed", "paths=5, label=plain", *["supported"] * 2, "plain 5")
    ]
    index = build(out)
    page = BeautifulSoup(index.read_bytes(), "html.parser")
    links = {a["href"] for a in page.select("#scoreboard a")}
    assert {"notebooks/table_1.html", "tables/table_1.csv", "figures/table_1.png"} <= links
    image = page.select_one("figure img")
    assert (index.parent / image["src"]).read_bytes() == (out / "figures/table_1.png").read_bytes()
    assert image["alt"] == "Plot 1 of the notebook: About table_1"
    assert all(text in page.text for text in ("paths=5", "python 3.11.7", "partial run"))
    assert broken_links(index.parent) == []


def test_results_saved_by_the_second_release_open(tmp_path):
    """They are those of `svie reproduce figure_1 -p N 6`. Never regenerate them."""
    out = shutil.copytree(Path(__file__).parent / "saved_by_c398e3e", tmp_path / "out")
    index = build(out)
    page = soup(index)
    assert len(page.select("#scoreboard .claim")) == 10
    assert "N = 6 (default 10)" in words(page.select_one("details.note"))
    assert page.select_one(".command").text == "svie reproduce figure_1 -p N 6"
    saved = {"figure_1.csv", "figure_1_inequalities.csv", "figure_1.pdf", "figure_1.png"}
    assert {a.text for a in page.select(".downloads a")} == {"figure_1.ipynb", *saved}
    assert broken_links(index.parent) == []


def test_a_checkout_of_an_earlier_release_is_not_blamed_for_lacking_newer_notebooks(out):
    (out / "svie" / "compendium").mkdir(parents=True)
    page = soup(build(out))
    assert "arXiv" in page.h1.text and not page.select(".failure")


def test_text_stays_text_and_a_surprise_comes_first(awkward):
    index = build(awkward)
    for path in (index, index.parent / "notebooks" / "table_1.html"):
        page = BeautifulSoup(path.read_bytes(), "html.parser")
        assert AWKWARD in page.text
        assert not page.body.select("script")
    page = BeautifulSoup(index.read_bytes(), "html.parser")
    assert page.select_one("#surprises").text == "1"
    assert page.select_one(".claim code").text == "lab.x"
    assert broken_links(index.parent) == []


def test_a_failed_build_leaves_the_earlier_report(out):
    earlier = build(out).read_bytes()
    (out / "notebooks" / "table_1.ipynb").write_text("{")
    with pytest.raises(UserError, match="not a Jupyter notebook"):
        build(out)
    assert (out / "report" / "index.html").read_bytes() == earlier


def test_a_folder_of_the_users_is_not_replaced(out):
    (out / "report").mkdir()
    (out / "report" / "index.html").write_text("mine")
    with pytest.raises(UserError, match="was not made by"):
        build(out)
    assert (out / "report" / "index.html").read_text() == "mine"


def test_a_new_report_drops_its_outdated_pages_and_keeps_the_users_files(out):
    site = build(out).parent
    mine = [site / "notes.txt", site / "notebooks" / "mine.html", site / "talk" / "slides.tex"]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    (out / "notebooks" / "table_1.ipynb").unlink()
    build(out)
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert not (site / "notebooks" / "table_1.html").exists()


def note_run(path, **notes):
    """Change what the run of the notebook at ``path`` has noted."""
    document = json.loads(path.read_bytes())
    document["metadata"]["svie"] |= notes
    path.write_text(json.dumps(document))


def test_a_stored_run_at_edited_defaults_is_named_and_does_not_speak_for_the_findings(one_theorem):
    shutil.copy(ROOT / "compendium.toml", one_theorem)
    (one_theorem / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "findings.md", one_theorem / "docs")
    path = one_theorem / "notebooks" / "theorem_3_2.ipynb"
    path.write_bytes(path.read_bytes().replace(b'"alpha = 0.5 ', b'"alpha = 0.9 '))
    edited = notebooks.load(path)
    note_run(path, parameters=edited.defaults, cells=edited.cells)
    set_verdict(one_theorem, "supported")
    page = soup(build(one_theorem))
    assert "alpha = 0.9 (the findings rest on 0.5)" in words(page.select_one("details.note"))
    assert page.select_one(".statement")["data-status"] == "experiment"
    assert not page.select("#opening")


@pytest.mark.parametrize("has_folder", [True, False], ids=["now", "earlier release"])
def test_the_command_for_a_copy_gives_its_whole_path(out, has_folder):
    executed = out / "notebooks" / "table_1.ipynb"
    copy = out.parent / "my work" / "table_1.ipynb"
    noted = str(copy) if has_folder else copy.name
    note_run(executed, command=shlex.join(["svie", "reproduce", noted, "-p", "paths", "5"]))
    page = soup(build(out))
    command = shlex.split(page.select_one(".command").text)
    assert command[2:] == [str(copy if has_folder else executed), "-p", "paths", "5"]
    assert ".venv/bin/activate" in page.select_one(".provenance").text


@pytest.mark.slow
def test_a_user_pastes_the_commands_that_reproduce_and_the_report_give(tmp_path):
    mine = tiny.write(tmp_path / "my work", "table_1", tiny.CLAIM)
    said = tiny.svie(tmp_path, "reproduce", mine, "-p", "paths", "7", "--out", "my out")
    tiny.svie(tmp_path, *shlex.split(said[said.index("svie report") :].splitlines()[0])[1:])
    page = soup(tmp_path / "my out" / "report" / "index.html")
    repeat = shlex.split(page.select_one(".command").text)[1:]

    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    assert "plain 7" in tiny.svie(elsewhere, *repeat)
    mine.unlink()  # the shipped Table 1 must not run in its place
    assert "table_1.ipynb" in tiny.svie(elsewhere, *repeat, status=2)


def text_of_site(index):
    return " ".join(soup(path).text for path in index.parent.rglob("*.html"))


def assert_knows_no_paper(index):
    text = text_of_site(index).lower()
    ours = ["arxiv", "paper", "preprint", "theorem", "findings", "edited copy", "partial run"]
    assert [word for word in ours if word in text] == []
    assert broken_links(index.parent) == []


def test_a_users_own_table_1_has_a_neutral_report_outside_any_compendium(out):
    note_run(out / "notebooks" / "table_1.ipynb", command="svie reproduce /mine/table_1.ipynb")
    index = build(out)
    assert soup(index).h1.text == "Results"
    assert_knows_no_paper(index)


def test_a_users_own_failed_table_1_has_a_neutral_report(tmp_path):
    shutil.copytree(tiny.SAMPLE / "notebooks", tmp_path / "failed")
    note_run(tmp_path / "failed" / "table_1.ipynb", command="svie reproduce /mine/table_1.ipynb")
    assert_knows_no_paper(build(tmp_path))


@pytest.mark.parametrize(
    ("original", "title"),
    [("beyond/your_equation.ipynb", "Results"), ("table_1.ipynb", "Does arXiv:2308.16696 hold?")],
)
def test_a_copy_is_about_the_paper_only_if_the_findings_rest_on_its_original(
    tmp_path, original, title
):
    (tmp_path / "notebooks").mkdir()
    path = Path(shutil.copy(ROOT / "notebooks" / original, tmp_path / "notebooks"))
    note_run(path, command=f"svie reproduce /mine/{path.name}")
    (tmp_path / "tables").mkdir()
    (tmp_path / claims.FILE).write_text(claims.merged(tmp_path / claims.FILE, path.stem, []))
    assert soup(build(tmp_path)).h1.text == title


def test_a_users_compendium_has_its_own_title_as_text(out):
    (out / "compendium.toml").write_text(f"title = {json.dumps(AWKWARD)}")
    index = build(out)
    page = soup(index)
    assert page.h1.text == AWKWARD and page.title.text.startswith(AWKWARD)
    assert not page.select("body script, h1 .math")
    assert_knows_no_paper(index)


def test_a_users_compendium_can_have_findings_and_statements(out):
    (out / "mine.md").write_text(
        "# Mine\n\nIt [holds](notebooks/table_1.ipynb).\n\n## More\n\nLater."
    )
    (out / "compendium.toml").write_text(
        'title = "Mine"\n[report]\nfindings = "mine.md"\n[[report.statements]]\n'
        f'label = {json.dumps(AWKWARD)}\nnotebook = "table_1"\nfinding = "supported"'
    )
    index = build(out)
    page = soup(index)
    assert words(page.select_one("#opening")) == "It holds."
    assert page.select_one("#opening a")["href"] == "notebooks/table_1.html"
    assert page.select_one("[data-status=supported] a").text == AWKWARD
    assert broken_links(index.parent) == []


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ('subjcet = "x"', "report.subjcet"),
        ('findings = "gone.md"', "report.findings"),
        ('link = "example.org"', "report.link"),
        ('proofs = "one"', "report.proofs"),
        ('statements = [{label = "A", notebook = "a"}]', "report.statements.finding"),
        ('statements = [{label = "A", notebook = "a", finding = "yes"}]', "statements.finding"),
    ],
)
def test_a_mistake_in_the_outline_names_its_key(out, lines, named):
    (out / "compendium.toml").write_text(f'title = "Mine"\n[report]\n{lines}')
    with pytest.raises(UserError, match=named):
        build(out)


def test_findings_in_another_encoding_are_refused(out):
    (out / "mine.md").write_bytes("# Grönwall".encode("cp1252"))
    (out / "compendium.toml").write_text('title = "Mine"\n[report]\nfindings = "mine.md"')
    with pytest.raises(UserError, match=r"mine\.md.*UTF-8"):
        build(out)


def test_a_misspelt_notebook_in_the_outline_is_named_on_the_first_page(out):
    (out / "compendium.toml").write_text(
        'title = "Mine"\n[report]\nguide = "table_1"\nkey_figures = ["table1"]'
    )
    (note,) = soup(build(out)).select(".failure")
    assert [code.text for code in note.select("code")[1:]] == ["report.key_figures", "table1"]


def test_a_folder_with_only_a_failed_run_reports_the_failure(tmp_path):
    shutil.copytree(tiny.SAMPLE / "notebooks", tmp_path / "failed")
    note_run(tmp_path / "failed" / "table_1.ipynb", failure="paths must be positive")
    index = build(tmp_path)
    assert "paths must be positive" in soup(index).select_one(".failure").text
    assert broken_links(index.parent) == []


@pytest.fixture
def small_run(tmp_path):
    """An experiment: Table 1 with too few paths to decide anything."""
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "tables").mkdir()
    path = Path(shutil.copy(ROOT / "notebooks" / "table_1.ipynb", tmp_path / "notebooks"))
    note_run(path, parameters={"paths": "20"})
    rows = [row for row in claims.read(ROOT / claims.FILE) if row.notebook == "table_1"]
    undecided = [row._replace(verdict="inconclusive") for row in rows]
    (tmp_path / claims.FILE).write_text(claims.merged(tmp_path / claims.FILE, "table_1", undecided))
    return tmp_path


def test_undecided_numbers_are_not_called_unreproduced(small_run):
    counted = words(soup(build(small_run)).select_one("#errors"))
    assert "16 are inconclusive" in counted and "reproduce" not in counted


def test_a_table_inside_a_list_is_a_table():
    page = markup.markdown("1. An item:\n\n   | a | b |\n   |---|---|\n   | $x$ | 2 |\n\n2. More.")
    assert len(BeautifulSoup(page, "html.parser").select("li table td")) == 2


@cache
def links_and_headings(path):
    """Return a notebook's local links, and the fragments by which JupyterLab finds its headings."""
    links, headings = [], []
    for cell in json.loads(path.read_bytes())["cells"]:
        if cell["cell_type"] == "markdown":
            page = BeautifulSoup(
                markup.markdown("".join(cell["source"]), links.append), "html.parser"
            )
            headings += [
                heading.text.replace(" ", "-") for heading in page.select("h1, h2, h3, h4")
            ]
    return links, headings


@pytest.mark.parametrize(
    "path", notebooks.paths_in(ROOT / "notebooks").values(), ids=lambda p: p.stem
)
def test_the_links_in_a_notebook_lead_somewhere(path):
    """The report drops a link that it cannot follow, so a wrong one would go unseen there."""
    links, _ = links_and_headings(path)
    for url in links:
        file, _, fragment = unquote(url).partition("#")
        target = path.parent / file if file else path
        assert target.exists(), url
        if fragment and target.suffix == ".ipynb":
            assert fragment in links_and_headings(target.resolve())[1], url


def window(browser, width):
    """Return an offline page, and a list that collects whatever goes wrong in it."""
    page, faults = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    return page, faults


def visit(page, path):
    page.goto(path.as_uri(), timeout=0)
    page.evaluate("MathJax.startup.promise.then(() => true)")


# Formulas left untypeset or rejected, TeX outside any formula, images that did not load,
# numbers on two lines, tables that are cut off, and anything else that is cut off with no sign.
FAULTS = r"""() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const faults = [
    ...all(".math:not(:has(svg)), .math:has(merror, [mathcolor=red])").map((e) => e.textContent),
    ...all("img").filter((image) => !image.naturalWidth).map((image) => image.alt),
  ];
  for (const e of all("main *:not(mjx-assistive-mml, mjx-assistive-mml *)")) {
    const cut = getComputedStyle(e).overflowX === "auto" && e.scrollWidth > e.clientWidth + 1;
    const signed = getComputedStyle(e, "::before").content.includes("scroll");
    if (cut && (!signed || e.matches(".scroll"))) faults.push(`cut off: ${e.textContent}`);
  }
  for (const e of all(".number")) if (e.getClientRects().length > 1) faults.push(e.textContent);
  if (document.documentElement.scrollWidth > innerWidth) faults.push("wider than the screen");
  all(".math, pre, code").forEach((element) => element.remove());
  return faults.concat(document.body.textContent.match(/.*(\$|\\[a-zA-Z(\[]).*/g) ?? []);
}"""


@pytest.mark.system
def test_the_whole_report_renders_offline_on_a_phone(browser, site):
    pages = sorted(site.rglob("*.html"))
    assert len(pages) == 2 + len(notebooks.paths_in(ROOT / "notebooks"))
    page, faults = window(browser, 375)
    for path in pages:
        visit(page, path)
        if path == site / "index.html":
            page.evaluate("document.querySelectorAll('details').forEach((d) => d.open = true)")
            assert page.locator("#scoreboard .claim").count() == len(
                claims.read(ROOT / claims.FILE)
            )
        faults += [f"{path.name}: {fault}" for fault in page.evaluate(FAULTS)]
    assert faults == []


@pytest.mark.system
def test_a_reader_follows_a_claim_to_its_notebook(browser, awkward):
    page, faults = window(browser, 1200)
    visit(page, build(awkward))
    assert page.locator(".claim p").first.inner_text() == AWKWARD
    page.click("text=table_1.as_printed")
    page.wait_for_url("**/table_1.html#table_1.as_printed")
    assert page.title() == "table_1 · svie"
    assert page.locator(".code").first.is_visible()
    page.check("#hide-code")
    assert not page.locator(".code").first.is_visible()
    assert faults == []


@pytest.mark.system
def test_a_reader_on_a_phone_goes_from_the_answer_to_a_counterexample_and_its_repair(browser, site):
    page, faults = window(browser, 390)
    visit(page, site / "index.html")
    for selector in ("#subject", "#answer", "#opening strong"):
        box = page.locator(selector).first.bounding_box()
        assert box["y"] + box["height"] < 800
    page.click("[data-status=refuted] >> text=Counterexample")
    page.wait_for_url("**/theorem_3_2.html*")
    page.click("main a[href*='theorem_b']")
    page.wait_for_url("**/repairs/theorem_b.html*")
    assert page.locator("h2:text('Proof'), h2 :text('Proof')").count()
    assert faults == []


@pytest.mark.system
def test_a_claims_link_lands_on_it_once_the_formulas_are_set(browser, site):
    page, _ = window(browser, 390)
    visit(page, site / "index.html")
    page.click("#notebook-theorem_3_2 .title")
    page.click("text=theorem_3_2.as_printed")
    page.wait_for_url("**/theorem_3_2.html#*")
    page.evaluate("MathJax.startup.promise.then(() => true)")
    assert "refuted" in page.locator(":target").inner_text()
    assert 0 <= page.locator(":target").bounding_box()["y"] < 700


@pytest.mark.system
def test_a_link_to_a_line_of_the_scoreboard_opens_it(browser, site):
    page, _ = window(browser, 390)
    page.goto((site / "index.html").as_uri() + "#notebook-table_1")
    page.evaluate("MathJax.startup.promise.then(() => true)")
    assert 0 <= page.locator("#notebook-table_1 .claim").first.bounding_box()["y"] < 400
    assert page.locator("details.entry[open]").count() == 1


@pytest.mark.system
def test_an_experiments_own_result_is_on_the_first_screen_of_a_phone(browser, small_run):
    page, _ = window(browser, 390)
    visit(page, build(small_run))
    box = page.locator("#scoreboard .claim").first.bounding_box()
    assert box["y"] + box["height"] < 800


@pytest.mark.system
def test_on_a_phone_no_value_of_a_wide_table_stands_beside_another(browser, site):
    page, _ = window(browser, 375)
    visit(page, site / "notebooks" / "table_1.html")
    row = page.locator("table.stacked", has_text="printed").first.locator("tbody tr").first
    boxes = [cell.bounding_box() for cell in row.locator("td").all()]
    assert len(boxes) >= 4
    for above, below in pairwise(boxes):
        assert below["y"] >= above["y"] + above["height"] - 1
    height = row.bounding_box()["height"]
    assert height < 1.5 * len(boxes) * row.locator(".label").first.bounding_box()["height"]
    for width in (120, 375):  # a narrower window in between leaves no trace
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("new Promise((done) => requestAnimationFrame(done))")
    assert row.bounding_box()["height"] == height


@pytest.mark.system
def test_a_reader_of_a_proof_follows_a_reference_to_its_lemma(browser, site):
    page, faults = window(browser, 390)
    visit(page, site / "notebooks" / "repairs" / "theorem_a.html")
    page.get_by_role("link", name="Lemma 4").first.click()
    page.wait_for_url("**/lemmas.html#*")
    page.wait_for_load_state()
    page.evaluate("MathJax.startup.promise.then(() => true)")
    heading = page.get_by_role("heading", name="Lemma 4")
    assert 0 <= heading.bounding_box()["y"] < 100
    assert faults == []
