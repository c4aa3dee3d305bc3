# @package _global_
# Mean GOSPA on the letter's scenes. A tracker is told the true PSF width, noise and intensity.
defaults: [shared/settings, _self_]

experiment:
  command: evaluate
  cases:
    tracker:
      default: tracker=default
      default, lag 10: tracker=default smoothing.lag=10
      default, lag 50: tracker=default smoothing.lag=50
    scene:
      letter: ""
      PSF variance 1: scenario.psf_sigma=1
      intensity 20: scenario.intensity=20
      intensity 10: scenario.intensity=10
  tiny: case.tracker=default case.scene=letter evaluate.runs=2 scenario.frames=4

evaluate:
  runs: 200
