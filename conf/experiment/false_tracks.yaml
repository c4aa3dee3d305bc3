# @package _global_
# The tracks that start on noise alone, when the tracker expects objects of each intensity.
defaults: [shared/settings, _self_]

experiment:
  cases:
    sensor: {rayleigh: sensor=rayleigh, gaussian: sensor=gaussian}
    intensity:
      60: scenario.intensity=60
      20: scenario.intensity=20
      10: scenario.intensity=10
      5: scenario.intensity=5
  tiny: case.sensor=rayleigh case.intensity=5 evaluate.runs=2 scenario.frames=4

scenario: {objects: 0}
evaluate: {runs: 1000}
