"""What the notebooks share, and the commands that run them.

A notebook needs only the first group.

==============  ==========================================================================
``record``      `Record`, which saves a notebook's tables, figures and claims
``display``     `say` and `show`
``verdicts``    The rules that turn a measurement into a verdict
``paper/``      The helpers for arXiv:2308.16696; ``cost`` times and sizes a solve
``template/``   The plumbing of the notebook ``your_equation``
--------------  --------------------------------------------------------------------------
``runner/``     The ``svie`` command
``report/``     The site that it builds from the results
--------------  --------------------------------------------------------------------------
``layout``      Reads ``compendium.toml``
``notebooks``   Reads a notebook's file, and ``settings`` its parameters cell
``claims``      Reads and writes ``claims.csv``
``text``        Keeps a user's text from being read as markup
``files``       Replaces files whole; ``ownership`` knows which notebook each belongs to
``live/``       Keeps JupyterLab from saving stale results, or over another notebook's
==============  ==========================================================================
"""

from svie.compendium.display import say, show
from svie.compendium.record import Record

__all__ = ["Record", "say", "show"]
