# @package _global_
motion:
  name: random_walk
  noise: ${scenario.motion_noise}
scenario:
  motion_noise: 0.25
