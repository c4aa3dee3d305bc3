"""Teaching the clutter network: its examples, and its Lightning module."""
