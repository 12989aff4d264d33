"""Running schemes over blocks of paths, and `solve`."""
