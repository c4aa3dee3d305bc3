"""Reading and writing track tables."""
