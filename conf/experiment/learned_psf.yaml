# @package _global_
# Whether sensor.psf=learned finds an elongated and a ringed PSF, and what it gains over a Gaussian
# with two learned widths.
defaults:
  - shared/settings
  - _self_
  - override /sensor: gaussian

experiment:
  # The true PSF: a Gaussian core, turned by `degrees`, and a ring that holds `ring_share` of it.
  shape: {along: 0.7, across: 0.7, degrees: 0, ring_share: 0, ring_radius: 2.5, ring_width: 0.65}
  cases:
    shape:
      elongated: experiment.shape.along=2 experiment.shape.degrees=40
      ringed: experiment.shape.ring_share=0.6
    psf:
      gaussian: sensor.psf=gaussian
      learned: sensor.psf=learned
  tiny: >-
    case.shape=ringed case.psf=learned train.steps=2 train.batch_size=1 tracker.particles=32
    evaluate.runs=2 scenario.frames=3

scenario: {layout: persistent, objects: 2, frames: 8, intensity: 60.0}
sensor: {psf_sigma: [1.2, 1.2]}
tracker: {particles: 128}
train: {steps: 60, batch_size: 4, settling_factor: 1}
evaluate: {runs: 100}
