"""Numbers and intervals that carry their error, in Arb. Every verdict trusts these."""
