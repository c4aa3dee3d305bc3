"""Sensor, PSF, motion and birth: the modules that own the learnable parameters."""
