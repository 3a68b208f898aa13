"""Terms around a level's objective: constraints, kinks and functions of integrals; moving asymptotes for layouts."""
