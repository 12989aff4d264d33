"""How well an equation is solved: strong errors, expectations, and their tables and plots.

Both run one method on several meshes, the *levels*, which share their noise. Each has four parts:

=============  =====================  ==================
               a study                an expectation
=============  =====================  ==================
the call       `convergence`          `expectation`
its reducer    `errors`               `means`
its fit        `error_sums`           `extrapolation`
its result     `study`, `comparison`  `estimate`
=============  =====================  ==================
"""
