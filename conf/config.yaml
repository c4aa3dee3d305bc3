# Every key, with the values of tracker=default. docs/reference.md explains them.
defaults:
  - _self_
  - train
  - evaluate
  - sensor: rayleigh
  - motion: constant_velocity
  - tracker: default

seed: 0
device: cpu
dtype: float32

tracker:
  iterations: 2
  particles: 256
  schedule: auto
  messages: posterior
  window_sigmas: 2.5
  jitter: 0.9
  integrate_velocity: true
  sampling: lattice
  resampling: soft
  softness: 0.1
  declare_threshold: 0.5
  prune_threshold: 1.0e-3
  merge_distance: 0.0
  drop_outside: true
  max_hypotheses: 20000
  compile: auto

sensor:
  psf_sigma: ${scenario.psf_sigma}
  noise_variance: ${scenario.noise_variance}
  clutter_shape: ${scenario.clutter_shape}
  polarity: ${scenario.polarity}

motion:
  position_noise: 0.0
  intensity_noise: 1.0e-4
  intensity_drift: 0.0
  survival: 0.98

birth:
  search: peaks
  intensity: ${scenario.intensity}
  intensity_spread: 0.25
  faintest: 0.4
  threshold: 3.3
  rate: 3.0e-5
  rate_map: null
  velocity_sigma: ${scenario.velocity_sigma}

smoothing:
  lag: 0

recording:
  dataset: null
  axes: null
  channel: null
  start: 0
  stop: null
  mask: null
  times: null
  values: linear
  background: none
  noise_map: none
  mismatch: 0.0

scenario:
  sensor: ${sensor.name}
  psf_sigma: 0.7071067811865476
  noise_variance: 1.0
  clutter_shape: null
  polarity: bright
  intensity: 60.0
  intensity_noise: 1.0e-4
  motion: ${motion.name}
  velocity_sigma: 0.1
  layout: letter
  objects: 5
  frames: 50
  rows: 32
  columns: 32
