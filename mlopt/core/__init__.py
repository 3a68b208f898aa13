"""What every layer shares: protocols, bounds, reductions, errors and options."""
