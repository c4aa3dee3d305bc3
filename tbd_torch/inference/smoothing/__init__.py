"""Revising estimates with later frames. Each way is a `Smoother`."""
