"""The ``svie`` command, and the running of notebooks behind it.

``svie reproduce`` passes through these files, in this order:

==============  ==========================================================================
``cli``         reads the command, and ``parameters`` the values typed in it
``plan``        makes a `NotebookRun` of each notebook and swept value, with its folder of results
``jobs``        runs them side by side
``execute``     runs one, in the ``kernel``, into a staging folder
``document``    prepares its notebook, and tidies it for storing
``store``       moves what was staged into place; ``sweep`` joins the tables of a sweep
``summary``     prints the verdicts
==============  ==========================================================================

``starter/`` is ``svie new``, and ``hooks`` is what JupyterLab and pytest call.
"""
