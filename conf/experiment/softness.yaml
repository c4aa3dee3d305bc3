# @package _global_
# What a training learns under each kind of resampling, from a motion noise ten times too high.
defaults: [shared/settings, _self_]

experiment:
  seeds: 3
  cases:
    resampling:
      cut: tracker.resampling=cut
      0.1: tracker.softness=0.1
      0.3: tracker.softness=0.3
      0.5: tracker.softness=0.5
      0.7: tracker.softness=0.7
      stop: tracker.resampling=stop
  tiny: >-
    case.resampling=stop experiment.seeds=1 train.steps=2 train.batch_size=1 train.validation_size=1
    train.truncation=3 tracker.particles=32 evaluate.runs=2 scenario.frames=4

motion: {noise: 0.01}
train: {steps: 60, validation_size: 16}
evaluate: {runs: 200}
