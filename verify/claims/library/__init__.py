"""Claims about what ships, through its public names. See docs/library-checks.md."""
