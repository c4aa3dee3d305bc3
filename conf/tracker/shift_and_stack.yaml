# @package _global_
# Sums along straight paths. It reports once the last frame is in.
tracker:
  name: shift_and_stack
  max_hypotheses: 20  # paths in a sequence
birth:
  search: paths
  depth: 32
  threshold: 6.0
