"""FRK, FGP, the SPDE and the krigers they are compared with: likelihood, fitting and conditioning."""
