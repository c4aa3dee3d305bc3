# @package _global_
# Detect-then-track. evaluate.linking holds its other settings.
tracker:
  name: trackpy
birth:
  search: peaks
  threshold: 4.0
