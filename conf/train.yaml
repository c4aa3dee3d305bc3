# The train.* keys.
train:
  steps: 100
