"""Readers, and the background and noise maps of real scenes."""
