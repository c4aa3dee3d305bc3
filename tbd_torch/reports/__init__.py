"""Tables, exports and pictures."""
