"""Losses, batches, and the Lightning modules that learn a tracker or the clutter network."""
