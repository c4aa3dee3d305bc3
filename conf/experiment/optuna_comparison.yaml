# @package _global_
# Gradient training against an Optuna search, from the same wrong start and in the same time.
defaults: [shared/settings, _self_]

experiment:
  ranges:  # that Optuna searches on a log scale, in the order in which they are added
    - [sensor.psf_sigma, 0.3, 2.5]
    - [sensor.noise_variance, 0.3, 10.0]
    - [birth.threshold, 2.5, 12.0]
    - [birth.intensity, 10.0, 200.0]
    - [birth.intensity_spread, 0.05, 1.0]
    - [birth.rate, 1.0e-6, 1.0e-3]
    - [birth.velocity_sigma, 0.03, 1.0]
    - [motion.noise, 1.0e-4, 5.0e-2]
    - [motion.survival, 0.8, 0.999]
  count: 3
  budgets: [20, 100]  # training steps
  trial_scenes: 8
  trial_hypotheses: 30  # keeps a hopeless trial from using up the search's time
  cases:
    parameters:
      3: ""
      9: >-
        experiment.count=9 birth.intensity=25 birth.intensity_spread=0.5 birth.rate=1e-5
        birth.velocity_sigma=0.3 motion.noise=5e-3 motion.survival=0.9
  tiny: >-
    case.parameters=9 seed=0 experiment.budgets=[2] experiment.trial_scenes=1
    train.steps=2 train.batch_size=1 train.validation_size=1 train.truncation=3
    tracker.particles=32 evaluate.runs=2 scenario.frames=4

sensor: {psf_sigma: 1.2247, noise_variance: 3.0}
birth: {threshold: 9.0}

hydra:
  sweeper:
    params:
      seed: 0,1
