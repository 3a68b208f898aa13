"""State equations with their adjoints, the reduced objective, and constraints on integrals."""
