# The tracker, motion, birth and smoothing keys, as tracker=default sets them.
tracker:
  iterations: 2
  particles: 256
  refinements: auto
  schedule: auto
  messages: posterior
  window_sigmas: 2.5
  jitter: 0.9
  integrate_velocity: true
  sampling: lattice
  resampling: soft
  softness: 0.5
  declare_threshold: 0.5
  prune_threshold: 1.0e-3
  merge_distance: 0.0
  drop_outside: true
  max_hypotheses: 20000
  compile: auto
  # These are accepted, and change nothing.
  adapt_rate: false
  spare_hidden: false

motion:
  position_noise: 0.0
  intensity_noise: 1.0e-4
  intensity_drift: 0.0
  survival: 0.98
  blinking: 0.0
  recovery: 0.7
  width_spread: 0.0
  width_drift: 0.0
  stopping: 0.0
  starting: 0.1
  run_speed: 1.0

birth:
  search: peaks
  intensity: ${scenario.intensity}
  intensity_spread: 0.25
  faintest: 0.4
  threshold: 3.3
  rate: 3.0e-5
  rate_map: null
  velocity_sigma: ${scenario.velocity_sigma}
  initial: 1.0
  depth: 16
  max_speed: null
  handover: 0.2

smoothing:
  lag: 0
  whole: false
  megabytes: 500

recording:
  wrap: none
