"""Losses, training and calibration."""
