# @package _global_
# The self-check's two figures against the truth.
defaults: [shared/settings, _self_]

experiment:
  needs: [infrared]
  scene: white
  lax: false  # a tracker with far too many births, whose false tracks can be counted
  frames: 32
  side: 128
  rounds: 4  # recordings on which the truth is measured
  cases:
    figure:
      sensitivity: ""
      false tracks: experiment.lax=true experiment.rounds=2
    scene:
      white noise: ""
      few photons: experiment.scene=photons
      star field: experiment.scene=stars
      thermal video with noise: experiment.scene=thermal
  tiny: >-
    case.figure=sensitivity "case.scene=white noise" experiment.frames=8 experiment.side=32
    experiment.rounds=1
