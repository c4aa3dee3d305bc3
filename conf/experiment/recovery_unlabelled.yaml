# @package _global_
# Whether train finds the PSF and the noise in one unlabelled recording. Their variances start three
# times off, and the rest at calibration's first guess.
defaults: [shared/settings, _self_]

experiment:
  frames: 200
  cases:
    truth:
      letter: ""
      wide and noisy: scenario.psf_sigma=1.0 scenario.noise_variance=4 scenario.intensity=240
      camera: sensor=gaussian scenario.psf_sigma=1.2 scenario.noise_variance=2 scenario.intensity=50
    start:
      high: experiment.factor=3
      low: experiment.factor=0.333
  factor: 3
  tiny: >-
    case.truth=camera case.start=high experiment.frames=16 scenario.layout=persistent
    scenario.objects=2 scenario.rows=20 scenario.columns=20 train.clip_frames=4
    train.steps=2 train.batch_size=1 train.validation_size=1 train.truncation=3
    tracker.particles=32 evaluate.runs=2 scenario.frames=4
