"""What each command does, from a user's overrides to the files. Python's calls share them."""
