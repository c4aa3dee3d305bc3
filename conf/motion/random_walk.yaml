# @package _global_
# What stands here replaces a model file's value when this motion is chosen over the file's own.
motion:
  name: random_walk
  noise: ${scenario.motion_noise}
  coupling: null
  position_noise: 0.0
  stopping: 0.0
scenario:
  motion_noise: 0.25
