"""One-line bugs in the library, which `prefixsim verify` must notice."""
