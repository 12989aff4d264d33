"""The compiled path: a scheme's step is traced to a tape, which one loop runs on tiles of paths.

Only `loop`, `vector` and `normals` import numba, and nothing imports them before it is needed.
"""
