# @package _global_
motion:
  name: constant_velocity
  noise: ${scenario.motion_noise}
scenario:
  motion_noise: 1.0e-3
