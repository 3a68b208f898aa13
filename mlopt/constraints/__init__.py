"""Constraints on integrals, by the augmented Lagrangian."""
