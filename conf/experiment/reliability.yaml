# @package _global_
# Whether the stated existence probabilities can be believed.
defaults: [shared/settings, _self_]

experiment:
  edges: [0, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99, 1]
  reach: 2.0  # a hypothesis is right if a true object within this many pixels has no likelier one
  resamples: 500
  cases:
    scene:
      intensity 60: scenario.intensity=60
      intensity 10: scenario.intensity=10
      intensity 5: scenario.intensity=5
      Gaussian sensor, intensity 10: sensor=gaussian scenario.intensity=10
    lag: {0: smoothing.lag=0, 10: smoothing.lag=10}
  tiny: ["case.scene='intensity 60'", case.lag=10, evaluate.runs=2, scenario.frames=6]

evaluate: {runs: 200}
