"""Claims about what ships, through its public names. See docs/contributing/checks.md."""
