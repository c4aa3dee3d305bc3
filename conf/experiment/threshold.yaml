# @package _global_
# Whether training finds as good a birth threshold as a grid does, with all else true and frozen.
defaults: [shared/settings, _self_]

experiment:
  grid: [2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 9]
  cases:
    intensity: {60: scenario.intensity=60, 20: scenario.intensity=20}
  tiny: >-
    case.intensity=60 experiment.grid=[3,9]
    train.steps=2 train.batch_size=1 train.validation_size=1 train.truncation=3
    tracker.particles=32 evaluate.runs=2 scenario.frames=4

birth: {threshold: 9}
