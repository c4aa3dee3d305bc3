# @package _global_
# What stands here replaces a model file's value when this motion is chosen over the file's own.
motion:
  name: polar
  noise: ${scenario.motion_noise}
  coupling: null
  stopping: 0.0
birth:
  search: peaks
scenario:
  motion_noise: 1.0e-3
