"""Figures. They need no screen and leave pyplot's state alone."""
