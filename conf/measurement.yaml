# The sensor.* keys that all sensors share.
sensor:
  psf_sigma: ${scenario.psf_sigma}
  noise_variance: ${scenario.noise_variance}
  clutter_shape: ${scenario.clutter_shape}
  polarity: ${scenario.polarity}
  psf: gaussian  # or learned, which the next two keys describe
  psf_radius: 5
  psf_shares: null
