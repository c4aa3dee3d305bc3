# @package _global_
# One stream of 100,000 frames with smoothing: it must stay finite, and flat in memory.
defaults: [shared/settings, _self_]

experiment:
  scenes: 200
  tiny: experiment.scenes=2 scenario.frames=8

scenario: {frames: 500, rows: 24, columns: 24, velocity_sigma: 0.03}
birth: {velocity_sigma: 0.1}
smoothing: {lag: 5}
