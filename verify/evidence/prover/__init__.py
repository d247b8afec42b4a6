"""Proofs of inequalities by calculus, in exact and ball arithmetic. See docs/prover.md."""
