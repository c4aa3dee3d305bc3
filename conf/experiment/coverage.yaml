# @package _global_
# How often the 95% intervals of positions hold the truth.
defaults: [shared/settings, _self_]

experiment:
  scenes: 3
  snr: 10
  cases:
    snr: {3: experiment.snr=3, 10: experiment.snr=10, 30: experiment.snr=30, 300: experiment.snr=300}
  tiny: case.snr=30 experiment.scenes=1 scenario.frames=6

scenario:
  {sensor: gaussian, motion: random_walk, motion_noise: 0.49, psf_sigma: 1.3, layout: persistent,
   objects: 5, frames: 40, rows: 96, columns: 96}
