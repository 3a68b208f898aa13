"""Fields, densities and integrals; their derivatives as generated kernels."""
