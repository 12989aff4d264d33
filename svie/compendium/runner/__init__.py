"""The ``svie`` command, and the running of notebooks behind it."""
