"""`tbd-torch train`: its start, its processes and its folder. `run.py` is the way in."""
