# @package _global_
# The README's picture: two birds under added noise, tracked with no parameters given.
defaults: [shared/settings, _self_]

experiment:
  needs: [infrared]
  clip: IR_BIRD_044
  peak: 125.0
  snr: 2.5
  frames: null
  shown_frame: 200
  tiny: experiment.clip=IR_DRONE_151 experiment.peak=10 experiment.frames=12 experiment.shown_frame=9
