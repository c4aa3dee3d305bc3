"""From prepared frames to the tracks that are reported."""
