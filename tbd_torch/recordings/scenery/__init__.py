"""What a recording shows besides its objects: the background, and the noise of each pixel."""
