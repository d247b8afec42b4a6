"""Did these samples come from this model? docs/proofs/audit.md derives the test."""
