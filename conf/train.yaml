# The train.* keys. docs/training.md explains them.
train:
  steps: 100
  learning_rate: 0.15
  freeze: []
  batch_size: 8
  truncation: 10
  particles: 256
  settling_factor: 3
  megabytes: 1500
  gradient_clip: 4.0
  tracking_weight: 20.0
  cutoff: 1.0
  threshold_prior: 0.015  # about a tenth of what the data say of a wrong threshold
  validate_every: 20
  validation_size: 32
  clip_frames: 50
  clip_size: 64
  processes: 1
  nodes: 1
  tensorboard: false
