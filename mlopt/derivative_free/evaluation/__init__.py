"""Getting function values: the evaluator, its journal, simulators and workers."""
