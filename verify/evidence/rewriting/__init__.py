"""What is left to SymPy's algebra, and so taken on its word."""
