# @package _global_
# Cell-averaging CFAR with nearest-neighbour tracking. The evaluate.cfar.* keys hold its other settings.
tracker:
  name: cfar
birth:
  threshold: 3.9
