"""State equations with a time: steps, their adjoint, and the reduced objective in space and time."""
