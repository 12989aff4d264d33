"""``svie new``: the files that a compendium starts with, which lie in ``files/``."""

import json
import os
import unicodedata
from pathlib import Path

from svie.compendium import files
from svie.compendium.files import COMPENDIUM_FILE, UserError

# Each file and its template. The last makes the folder a compendium, so a broken start can resume.
_TEMPLATES = {
    "notebooks/convergence.ipynb": "convergence.ipynb",
    "README.md": "readme.txt",
    "pytest.ini": "pytest.txt",
    ".gitignore": "gitignore.txt",
    COMPENDIUM_FILE: "compendium.txt",
}
_NO_TEXT = ("Cc", "Cs")  # Unicode's control characters, and what stands for undecodable bytes


def create(folder: Path, title: str) -> dict[Path, bool]:
    """Write the files that ``folder`` lacks, and map each to whether it was written."""
    if os.path.lexists(folder / COMPENDIUM_FILE):
        raise UserError(f"{folder} has a {COMPENDIUM_FILE} already, so nothing was written.")
    title = " ".join(title.split())
    if not title or any(unicodedata.category(letter) in _NO_TEXT for letter in title):
        raise UserError(f"The title must be printable text, got {title!r}. Give --title TEXT.")
    quoted = json.dumps(title, ensure_ascii=False)  # TOML escapes a string as JSON does

    written = {}
    for name, template in _TEMPLATES.items():
        path = folder / name
        written[path] = not os.path.lexists(path)
        if written[path]:
            text = (Path(__file__).with_name("files") / template).read_text("utf-8")
            files.write_whole(path, text.replace("@TITLE@", quoted))
    return written
