# @package _global_
tracker:
  name: default
