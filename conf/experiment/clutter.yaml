# @package _global_
# Trains the clutter network that the package ships, and validates it on clips kept out.
defaults: [shared/settings, shared/thermal_clips, _self_]
experiment:
  frames_a_clip: 48
  changes_a_clip: 4
  simulations: 1600
  frames_a_scene: 16
  steps: 10000
  learning_rate: 4.0e-3
  tiny: >-
    experiment.every=54 experiment.frames=20 experiment.frames_a_clip=8 experiment.simulations=4
    experiment.changes_a_clip=1 experiment.frames_a_scene=2 experiment.steps=2
    experiment.kept_out.DRONE=[[19,19]]
