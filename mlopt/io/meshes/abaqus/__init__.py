"""Abaqus and CalculiX input. meshio keeps one part, ignores instances, and misplaces sets."""
