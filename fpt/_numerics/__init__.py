"""Compilation, elementary functions, random numbers and small dense algebra for the kernels."""
