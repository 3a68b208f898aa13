"""Boxes and meshes, and their refinement."""
