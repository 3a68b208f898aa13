"""Stencils on a box, and tensor-product transfers."""
