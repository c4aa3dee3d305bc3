# The sensor.* keys that all sensors share.
sensor:
  psf_sigma: ${scenario.psf_sigma}
  noise_variance: ${scenario.noise_variance}
  clutter_shape: ${scenario.clutter_shape}
  exact_clutter: true
  polarity: ${scenario.polarity}
  psf: gaussian  # or learned, which the next two keys describe
  psf_radius: 5
  psf_shares: null
  # For radar and sonar maps. docs/radar.md explains them.
  looks: ${scenario.looks}
  shared_cells: 1.0
  sidelobes: 0.0
  window: ${scenario.window}
  padding: ${scenario.padding}
  first_sample: 0
  noise_floor: 0.0
  noise_levels: null
  taper: null
  response_error: 1.0e-6
