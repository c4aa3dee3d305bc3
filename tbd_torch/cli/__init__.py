"""The tbd-torch command."""
