"""Lower bounds with usable constants, beyond the paper. See docs/proofs/lower-bound.md."""
