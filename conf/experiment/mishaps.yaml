# @package _global_
# Three plain spots and one thing that goes wrong, tracked with no parameters given.
defaults: [shared/settings, _self_]

experiment:
  only: null  # a list of the names in experiments/mishaps.py
  frames: 40
  tiny: experiment.only=[stripes] experiment.frames=12
