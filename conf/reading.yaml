# The keys that choose, mask and time one recording's frames. No model file holds them.
recording:
  dataset: null
  axes: null
  channel: null
  start: 0
  stop: null
  mask: null
  times: null
  frame_interval: null
  pixel_size: null
