"""Operators, smoothers, transfers and multigrid."""
