# The keys that turn a recording's values into the tracker's input.
recording:
  values: linear
  background: none
  noise_map: none
  mismatch: 0.0
  bundle_sigmas: 0.0
  registration: none
  clutter: none
  broad_share: 0.0
  broad_polarity: both
  min_confidence: null
