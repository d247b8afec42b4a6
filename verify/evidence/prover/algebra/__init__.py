"""Exact formulas: their arithmetic, derivatives, limits and values. Nothing here searches."""
