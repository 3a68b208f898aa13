"""Criticality measures, stopping criteria and termination statuses."""
