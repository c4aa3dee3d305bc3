# @package _global_
# Recordings from other instruments, with no parameters given. The results name their sources.
defaults: [shared/settings, _self_]

experiment:
  optional: true  # `all` skips it if the recordings are not there
  needs: [field]
  only: null  # a list of names
  frames: null
  cutoff: 4.0  # pixels; for the asteroids, three quarters of it
  tiny: experiment.only=[aircraft_short] experiment.frames=8
