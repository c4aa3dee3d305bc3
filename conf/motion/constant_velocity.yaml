# @package _global_
# What stands here replaces a model file's value when this motion is chosen over the file's own.
motion:
  name: constant_velocity
  noise: ${scenario.motion_noise}
  coupling: null
birth:
  velocity_sigma: ${scenario.velocity_sigma}
scenario:
  motion_noise: 1.0e-3
