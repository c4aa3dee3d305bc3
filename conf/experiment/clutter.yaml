# @package _global_
# Trains the clutter network that the package ships, and validates it on clips kept out.
defaults: [shared/settings, shared/thermal_clips, _self_]

experiment:
  frames_a_clip: 96
  simulations: 480
  weights: {real: 1.0, opposite: 0.5, planted: 0.35, noisier: 0.7, simulated: 1.0}
  steps: 5000
  learning_rate: 4.0e-3
  through_tracker: {every: 3, frames: 8, steps: 60, learning_rate: 1.0e-4}
  tiny: >-
    experiment.every=54 experiment.frames=10 experiment.frames_a_clip=8 experiment.simulations=1
    experiment.steps=2 experiment.through_tracker.steps=1 experiment.through_tracker.frames=2
    experiment.kept_out.DRONE=[[19,19]]

# The tracker through which the network is fine-tuned, in noise units.
sensor: {psf_sigma: 1.2}
birth: {intensity: 170.0, intensity_spread: 1.0, faintest: 0.15, velocity_sigma: 2.0, initial: 20.0}
motion: {noise: 0.05, position_noise: 0.05, intensity_drift: 0.1}
