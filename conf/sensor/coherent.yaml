# @package _global_
sensor:
  name: coherent
  fading: ${scenario.fading}
