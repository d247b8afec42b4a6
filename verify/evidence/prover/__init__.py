"""Proofs of one inequality or identity, in exact and ball arithmetic. See docs/prover.md."""
