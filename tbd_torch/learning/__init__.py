"""Learning a tracker's parameters. `train.py` is the way in, and puts the other files together."""
