"""Models of the samples, and the geometry that keeps them poised."""
