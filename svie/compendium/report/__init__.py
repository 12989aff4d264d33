"""A static site made from executed notebooks and their results.

The report knows no paper. What it says of one comes from the compendium's own files.

================  ===========================================================================
``outline.py``    the table ``[report]`` of ``compendium.toml``
``entries.py``    what a folder of results says about each notebook's run
``answer.py``     what those runs say about the statements and numbers that the outline lists
``markup.py``     Markdown to HTML
``cells.py``      a notebook's cells to HTML
``site.py``       the pages and files of the site
================  ===========================================================================
"""

from svie.compendium.report.site import build

__all__ = ["build"]
