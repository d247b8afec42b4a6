"""The total variation distance between two distributions: `estimate_tv` and `decide_tv`."""
