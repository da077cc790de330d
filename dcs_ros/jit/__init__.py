"""Compiling with Numba: the decorators, the cache of kernels, and vector instructions."""
