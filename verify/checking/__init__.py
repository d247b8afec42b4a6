"""Declaring claims, finding them and running their checks, with no word of the paper."""
