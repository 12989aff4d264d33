"""Noise-free errors of the schemes on linear equations."""
