"""Sparse matrices, their transfers, and algebraic levels."""
