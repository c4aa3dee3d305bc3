# The root of every command's config. docs/reference.md explains the keys.
defaults:
  - _self_
  - filter
  - measurement
  - reading
  - scenery
  - scenario
  - train
  - evaluate
  - sensor: rayleigh
  - motion: constant_velocity
  - tracker: default

seed: 0
device: cpu
dtype: float32
