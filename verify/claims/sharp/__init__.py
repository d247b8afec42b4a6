"""Lower bounds with usable constants, which are not in the paper. See docs/lower-bound.md."""
