# @package _global_
tracker:
  name: paper
  iterations: 2
  particles: 3000
  refinements: 0
  schedule: parallel
  messages: extrinsic
  window_sigmas: 3.0
  jitter: 0.0
  integrate_velocity: false
  sampling: random
  resampling: cut
  drop_outside: false
  max_hypotheses: 2000
motion:
  survival: 0.999
birth:
  search: cells
  threshold: null  # the letter's formula
  rate: 1.00001e-5  # a birth probability, rate / (1 + rate), of 1e-5
