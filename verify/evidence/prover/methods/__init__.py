"""The methods of proof, in the order in which they are tried.

Those after `factors` see only irreducible polynomials.
"""

from verify.evidence.prover.methods.cells import cells
from verify.evidence.prover.methods.coefficients import coefficients
from verify.evidence.prover.methods.constant import constant
from verify.evidence.prover.methods.derivatives import derivatives
from verify.evidence.prover.methods.discriminant import discriminant
from verify.evidence.prover.methods.factors import factors
from verify.evidence.prover.methods.logarithms import logarithms
from verify.evidence.prover.methods.splitting import at_equality, in_half
from verify.evidence.prover.methods.squares import squares
from verify.evidence.prover.methods.substitution import substitution

METHODS = (
    constant,
    coefficients,
    factors,
    logarithms,
    discriminant,
    squares,
    at_equality,
    cells,
    derivatives,
    substitution,
    in_half,
)
