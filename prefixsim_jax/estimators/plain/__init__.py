"""The distance of a sampler's plain output from a known target. No conditioning is used."""
