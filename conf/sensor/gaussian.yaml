# @package _global_
sensor:
  name: gaussian
  fading: false
