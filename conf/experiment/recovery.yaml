# @package _global_
# Whether train, with its defaults, finds the letter's values from ten times off.
defaults: [shared/settings, _self_]

experiment:
  command: train
  cases:
    start:
      high: >-
        sensor.psf_sigma=2.2 sensor.noise_variance=10 birth.intensity=600 motion.noise=0.01
        birth.threshold=9
      low: >-
        sensor.psf_sigma=0.22 sensor.noise_variance=0.1 birth.intensity=6 motion.noise=0.0001
        birth.threshold=2
      wide and faint: >-
        sensor.psf_sigma=2.2 sensor.noise_variance=0.1 birth.intensity=6 motion.noise=0.01
        birth.threshold=9
      narrow and bright: >-
        sensor.psf_sigma=0.22 sensor.noise_variance=10 birth.intensity=600 motion.noise=0.0001
        birth.threshold=2
  tiny: >-
    case.start=high seed=0 train.steps=2 train.batch_size=1 train.validation_size=1 train.truncation=3
    tracker.particles=32 evaluate.runs=2 scenario.frames=4

evaluate: {runs: 200}

hydra:
  sweeper:
    params:
      seed: 0,1
