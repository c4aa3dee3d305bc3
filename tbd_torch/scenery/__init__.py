"""Frames in; residual, variance, camera motion and clutter odds out."""
