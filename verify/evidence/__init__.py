"""Ways of knowing. Nothing here mentions the paper.

Each line imports only from those above it.

record       what a check found, and the verdict that follows
work         the limit on a search
confidence   statistics
enumeration  the exact law of a random program
arithmetic/  balls and intervals, in Arb
formulas     what statements are written with
rewriting/   SymPy's algebra
prover/      one inequality or identity; `guesses/` only steers its search, and is not trusted
deduction/   facts joined into a proof
"""
