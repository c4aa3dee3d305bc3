"""Metrics and Monte Carlo runs."""
