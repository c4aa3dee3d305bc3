# @package _global_
# TBD-IEMB, with the letter's births. tracker.iterations=1 is its one-pass, unscented form.
tracker:
  name: iemb
  iterations: 20
  window_sigmas: 2.0
  max_hypotheses: 2000
motion:
  survival: 0.999
birth:
  search: cells
  threshold: null  # the letter's formula
  rate: 1.00001e-5
