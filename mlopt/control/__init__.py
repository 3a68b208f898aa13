"""State equations with their adjoints, and the reduced objective."""
