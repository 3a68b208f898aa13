"""Limits on what is read. Real files stay far below them; they keep a mistaken or generated one from hanging a run."""

PROBLEM_FILE_BYTES = 256_000
TABLE_BYTES = 1_000_000_000
EXPRESSION_CHARACTERS = 10_000
NESTING = 40  # of brackets, signs, powers and functions, also once parameters are written out
EXPRESSION_PARTS = 5_000  # numbers, names and operations, once parameters are written out
FILE_CHARACTERS = 20_000  # in all expressions of one file
EXPONENT = 1_000
EXPERIMENTS = 64
STEPS = 1_000  # of a continuation
