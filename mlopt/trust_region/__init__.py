"""RMTR∞ and the truncated Newton multigrid method. Nothing here knows of grids, symbols or files."""
