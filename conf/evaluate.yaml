# The evaluate.* keys.
evaluate:
  runs: 100
