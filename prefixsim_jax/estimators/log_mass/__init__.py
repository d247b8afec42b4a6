"""The log mass of one string: `estimate_log_mass`."""
