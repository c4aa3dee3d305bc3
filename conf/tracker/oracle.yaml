# @package _global_
# The floor for causal trackers. It is told the truth, so only `evaluate` can run it.
tracker:
  name: oracle
  particles: 512
  window_sigmas: 3.0
  resampling: cut
birth:
  search: cells
