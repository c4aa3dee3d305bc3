# @package _global_
sensor:
  name: gaussian
