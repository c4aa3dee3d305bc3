# @package _global_
# TBD-MB, with the letter's births. The letter's own does not merge: tracker.merge_distance=0.
tracker:
  name: mb
  iterations: 1
  particles: 3000
  refinements: 0
  schedule: independent
  window_sigmas: 3.0
  jitter: 0.0
  integrate_velocity: false
  sampling: random
  resampling: cut
  merge_distance: 1.5
  drop_outside: false
  max_hypotheses: 2000
motion:
  survival: 0.999
birth:
  search: cells
  threshold: null  # the letter's formula
  rate: 1.00001e-5
