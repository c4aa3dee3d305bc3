"""Pictures of tracks, and the HTML page on which a user checks them."""
