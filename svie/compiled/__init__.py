"""The compiled path: a scheme's step is traced to a tape, which one loop runs on tiles of paths.

`choice`, `tape` and `symbols` need no numba, and they import the rest only when a run is compiled.
"""
