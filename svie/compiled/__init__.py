"""The compiled path: a scheme's step is traced to a tape, which one loop runs on tiles of paths.

`choice` decides whether a run takes it. The rest, in the order in which to read it:

- Tracing: `symbols` catch what NumPy is asked to do, `operations` put that in the loop's terms, a
  `trace` lists it, and `tape` makes code of the list. `step` does so for a scheme. An implicit step
  is solved by `newton`, which asks `poles` about the drift.
- Checks that a tape does what the user's functions do: `effects` before the run, `every_node` and
  `spot_check` during it.
- Running: `run` takes a block of paths through `loop`, for which `linker` has turned the tape into
  `instructions`. They use `products`, `vector` and `normals`, and those `intrinsics` and `cache`.
  Only these need numba, and `loading` imports them once a run is compiled.
"""
