"""Problem files and their expressions."""
