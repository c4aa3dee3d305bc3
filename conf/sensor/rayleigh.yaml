# @package _global_
sensor:
  name: rayleigh
  fading: false
