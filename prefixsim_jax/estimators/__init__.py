"""Estimates from samples, with finite-sample intervals.

Each folder but `sides` holds one estimator. The rest serves them all: `result` is what they
return, `betting` bounds a mean, `arrays` lets one formula run in NumPy or in JAX, and `sides` hides
whether an input is written in JAX or in Python.
"""
