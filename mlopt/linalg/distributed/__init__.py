"""Vectors, matrices and transfers on a box that is split among ranks. Each runs the serial kernels on its block."""
