# @package _global_
# The bias, spread and time of the gradient under soft, stop-gradient and cut resampling.
defaults: [shared/settings, _self_]

experiment:
  keys: [sensor.psf_sigma, motion.noise, birth.intensity]
  methods: [cut, 0.1, 0.3, 0.5, 0.7, 0.9, stop]  # a number is the softness of soft resampling
  scenes: 4
  draws: 64
  reference: {particles: 8192, draws: 8, step: 0.1}
  cases:
    # The default's kernel after resampling, which is a path for gradients of its own, and none.
    jitter: {0.9: tracker.jitter=0.9, 0: tracker.jitter=0}
  tiny: >-
    case.jitter=0 experiment.keys=[motion.noise] experiment.scenes=1 experiment.draws=2
    experiment.reference.particles=64 experiment.reference.draws=2 scenario.frames=3

scenario: {layout: persistent, objects: 1, frames: 15, rows: 16, columns: 16}
# The start is wrong, so that there is a gradient to estimate. Wide windows and no floor on the
# intensity keep jumps out of the reference.
sensor: {psf_sigma: 0.9}
motion: {noise: 0.01}
birth: {intensity: 40.0, faintest: 0, threshold: 4.5}
tracker: {window_sigmas: 3.5}
