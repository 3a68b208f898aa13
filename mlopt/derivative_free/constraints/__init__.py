"""Constraints beyond bounds: their models, the composite step, and the merit function."""
