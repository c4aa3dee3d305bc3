# @package _global_
sensor:
  name: rayleigh
