"""Estimates from samples, with finite-sample intervals.

Each folder holds one estimator. The modules beside them serve all: `result` is what they return,
`betting` bounds a mean, and `sides` runs a loop on JAX and on Python inputs alike.
"""
