# The evaluate.* keys. docs/sweeps.md explains them.
evaluate:
  runs: 100
  batch: 50
  gospa_cutoff: 1.0
  linking:  # for tracker=trackpy
    search_range: 2.0
    memory: 1
    confirm: 2.0
  cfar:  # for tracker=cfar
    guard: 2
    training: 6
    gate: 3.5
    hits: 3
    patience: 2
    memory: 5
