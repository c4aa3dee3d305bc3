# The scenario.* keys: what is simulated.
scenario:
  sensor: ${sensor.name}
  psf_sigma: 0.7071067811865476
  noise_variance: 1.0
  clutter_shape: null
  polarity: bright
  intensity: 60.0
  intensity_noise: 1.0e-4
  motion: ${motion.name}
  velocity_sigma: 0.1
  layout: letter
  objects: 5
  frames: 50
  rows: 32
  columns: 32
  window: hann
  padding: 1.0
  fading: true
  looks: 1
  ridge_db: null
  coupling: ${motion.coupling}
  wrap: ${recording.wrap}
