"""Compilation, caches, threads, signals and the clock. Nothing here knows of optimization."""
