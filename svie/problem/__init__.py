"""What is solved: the equation, its coefficients and kernels, meshes, and all that is random."""
