# @package _global_
# track_live beside track, on thermal clips with no parameters given.
defaults: [shared/settings, shared/thermal_clips, _self_]

experiment:
  cutoff: 4.0  # pixels
  every: 8
  tiny: experiment.every=80 experiment.frames=8
