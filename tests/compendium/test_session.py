"""The guard against out-of-date results, on the cells of every notebook, without running them."""

import json
import re
from types import SimpleNamespace

import pytest

from svie.compendium import notebooks, session

SAVING = [notebook for notebook in notebooks.choose([]) if notebook.out is not None]


@pytest.mark.parametrize("notebook", SAVING, ids=lambda notebook: notebook.name)
def test_running_all_after_any_change_is_never_refused(notebook, monkeypatch):
    code = [cell for cell in json.loads(notebook.content)["cells"] if cell["cell_type"] == "code"]
    history = SimpleNamespace(input_hist_raw=[""])
    monkeypatch.setattr(session, "shell", lambda: SimpleNamespace(history_manager=history))
    record = None
    for name in [None, *notebook.parameters]:
        for cell in code:
            source = "".join(cell["source"])
            if name and "parameters" in cell["metadata"].get("tags", []):
                history.input_hist_raw.append(f"{source}\n{name} = 12345")
                assert record is None or not record.values or name in record.changed()
                record = None
                continue
            history.input_hist_raw.append(source)
            if "Record(" in source:
                record = session.Parameters(set(re.findall(r"(\w+)=", source.split("Record(")[1])))
            assert record is None or record.changed() == [], source
