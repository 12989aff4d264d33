"""The sum over the past: from kernels and a mesh to weights, and the running convolution."""
