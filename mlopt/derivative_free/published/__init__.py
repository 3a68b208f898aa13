"""The theses' own algorithms, each under its author's name."""
