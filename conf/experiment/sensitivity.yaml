# @package _global_
# The share of objects that each method finds, against their SNR, at equal false tracks.
defaults: [shared/settings, _self_]

experiment:
  snrs: [0.8, 1.0, 1.25, 1.5, 2.0, 3.0]  # of one frame's matched filter
  false_tracks: 0.1  # allowed in a scene of noise
  reach: 2.0  # a row within this many pixels of an object is a hit
  rank: sum  # a track's rank is the sum, or the max, of its existence
  cases:
    path:
      straight: sensor=gaussian scenario.motion_noise=1e-6
      curved: sensor=gaussian scenario.motion_noise=3e-3
    # Each is lenient, so that the cut on its tracks' ranks sets its false tracks.
    method:
      ours: >-
        birth.search=paths birth.depth=24 birth.intensity_spread=0.05 smoothing.whole=true
        motion.survival=0.998 birth.rate=3e-6 birth.initial=500 experiment.rank=max
      shift-and-stack: tracker=shift_and_stack birth.depth=40 birth.threshold=4 experiment.rank=max
      dynamic programming: tracker=dp birth.threshold=3 tracker.max_hypotheses=5 experiment.rank=max
      the letter: >-
        tracker=paper tracker.particles=300 birth.threshold=3 birth.rate=3e-4 motion.survival=0.98
        tracker.compile=false
      trackpy: >-
        tracker=trackpy birth.threshold=2.5 evaluate.linking.memory=3 evaluate.linking.confirm=1
  tiny: case.path=straight case.method=ours,shift-and-stack experiment.snrs=[3] evaluate.runs=2 scenario.frames=8

scenario: {layout: persistent, objects: 3, frames: 40, rows: 56, columns: 56, psf_sigma: 1.0, velocity_sigma: 0.2}
evaluate: {runs: 30}
