"""The experiments behind docs/results. Run one as `python -m experiments.NAME`."""
