"""The root of an implicit step, x = known + weight f(t, x).

The *gain* is the weight times the drift's Jacobian, so the equation's own Jacobian is I - gain.

- `residual` holds the equation, and looks for poles of the drift.
- `newton` solves it with a Jacobian for each path, and `chord` with one for all paths.
- `gain` says when a root is false, and `advice` how many steps would cure that.
- `solver` puts these together.
"""
