"""What the samples must show before a run may claim a minimum."""
