"""Minimization without derivatives: the trust-region loop and its variants, MDFO and TRFD."""
