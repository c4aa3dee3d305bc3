"""The trackers that ours is compared with."""
