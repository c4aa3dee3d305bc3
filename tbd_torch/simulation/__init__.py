"""Scenarios and their rendering."""
