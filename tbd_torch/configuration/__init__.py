"""From overrides and model files to trackers, and back."""
