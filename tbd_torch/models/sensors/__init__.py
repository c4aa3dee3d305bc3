"""Measurement models: what an object adds to a cell, and how likely a cell's value is."""
