"""Estimates from samples, with intervals that hold however a run ends.

`engine` is the loop that every estimator runs in, `stopping` says when it ends, and `betting`
bounds a mean. `tv`, `kl`, `plain` and `log_mass` each supply what is drawn and how it is scored.
`sides` hides whether an input is written in JAX or in Python.
"""
