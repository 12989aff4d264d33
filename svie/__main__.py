"""``python -m svie``: the same as the ``svie`` command."""

from svie.compendium.runner.cli import main

raise SystemExit(main())
