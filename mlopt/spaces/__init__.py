"""Lagrange elements, quadrature, and the degrees of freedom of fields on a domain."""
