# @package _global_
# Tracking with no parameters given: the colloids, a radar's file, and long scenes of the letter.
defaults: [shared/settings, _self_]

experiment:
  needs: [colloids/bulk_water_crop.tif, radar/a121_presence_short_range.h5]
  part: letter
  colloids: {pixels_a_micron: 2.85, frames_a_second: 24, shortest_track: 25, lags: 10}
  scenes: 5
  cases:
    data:
      colloids: experiment.part=colloids
      presence radar: experiment.part=radar
      letter: ""
      PSF variance 1: scenario.psf_sigma=1
      intensity 20: scenario.intensity=20
  tiny: >-
    case.data=letter experiment.scenes=1 recording.stop=12 scenario.frames=12
    scenario.layout=persistent scenario.objects=2 scenario.rows=20 scenario.columns=20

scenario: {frames: 200}
