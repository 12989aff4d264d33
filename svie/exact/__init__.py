"""Noise-free errors of the schemes on linear equations. `exact_errors.ipynb` derives them.

`relaxation` and `additive` treat a linear drift, and `multiplicative` a linear diffusion. `bounds`
holds an error bound against both, and `sampling` checks them against the solver.
"""
