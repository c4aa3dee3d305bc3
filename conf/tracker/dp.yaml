# @package _global_
# Dynamic-programming TBD. It reports once the last frame is in.
tracker:
  name: dp
  max_hypotheses: 20  # paths in a sequence
birth:
  search: paths
  threshold: 5.0
