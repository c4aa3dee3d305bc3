# @package _global_
# 100,000 raw frames through track_live: it must stay finite, and flat in memory.
defaults: [shared/settings, _self_]

experiment:
  scenes: 1000
  tiny: experiment.scenes=2 scenario.frames=8

scenario: {sensor: gaussian, intensity: 40, objects: 2, frames: 100, rows: 32, columns: 32,
           velocity_sigma: 0.2}
