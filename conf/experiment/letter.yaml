# @package _global_
# The letter's comparison and sweeps, with fainter and crossing objects and more trackers. A job
# takes one tracker through its scenes, so that each tuning starts from that of the nearest scene.
defaults: [shared/settings, _self_]

experiment:
  scenes:  # a PSF's variance, an intensity and a layout
    compared: [[0.5, 60, letter], [1, 60, letter]]
    crossed: [[0.5, 60, crossing]]
    swept:
      - [0.25, 60, letter]
      - [2, 60, letter]
      - [0.5, 100, letter]
      - [0.5, 20, letter]
      - [0.5, 10, letter]
      - [0.5, 5, letter]
  groups: [compared, crossed, swept]  # of the scenes, for this tracker
  runs: 400  # on the compared scenes
  further_runs: 100  # on the others
  # These objects move at 0.32 pixels a frame, so trackers are told to expect faster births.
  crossing_velocity_sigma: 0.25
  tuning:
    wanted: false
    runs: 20
    seed: 1
    particles: null  # fewer rank the settings at a fraction of the cost
    least_gain: 0.002  # a smaller one is chance
    # For each key, its values in order and the one to start from.
    filter:
      merge_distance: {values: [0, 0.5, 1, 1.5, 2, 2.5, 3, 4], start: 1}
      survival: {values: [0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999], start: 0.98}
      rate: {values: [1.0e-9, 1.0e-7, 1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3], start: 1.0e-5}
      threshold_share: {values: [0.55, 0.7, 0.85, 1, 1.15, 1.3], start: 1}  # of the letter's
    linking:
      threshold: {values: [2.4, 2.7, 3, 3.3, 3.6, 4, 4.5, 5, 6, 7], start: 3.6}
      confirm: {values: [0, 0.5, 1, 2, 3, 5, 8, 12], start: 2}
      memory: {values: [0, 1, 2, 3, 5, 8, 12], start: 2}
      search_range: {values: [1, 1.5, 2, 2.5, 3, 4, 5], start: 2}
  cases:
    tracker:
      # It holds up to 200 tracks. Their number makes its GOSPA, not their precision.
      MB: >-
        tracker=mb tracker.merge_distance=0 tracker.particles=300 tracker.compile=true
        experiment.groups=[compared]
      MB, merged and tuned: >-
        tracker=mb tracker.compile=true experiment.groups=[compared,crossed] experiment.runs=100
        experiment.tuning.wanted=true experiment.tuning.particles=500
        experiment.tuning.filter.merge_distance.start=2
      IEMB: tracker=iemb experiment.groups=[compared]
      IEMB, tuned: >-
        tracker=iemb experiment.groups=[compared,crossed] experiment.runs=100
        experiment.tuning.wanted=true
      IEMB, one pass, tuned: >-
        tracker=iemb tracker.iterations=1 experiment.groups=[compared] experiment.runs=100
        experiment.tuning.wanted=true
      BP, L = 1: >-
        tracker=paper tracker.iterations=1 tracker.compile=true experiment.groups=[compared,crossed]
      BP, L = 2: tracker=paper tracker.compile=true
      trackpy, tuned: tracker=trackpy experiment.tuning.wanted=true experiment.tuning.runs=40
      default: tracker=default
      default, lag 10: tracker=default smoothing.lag=10
      oracle: tracker=oracle
  tiny:
    - case.tracker='BP, L = 2','trackpy, tuned'
    - experiment.scenes.compared=[[0.5,60,letter]]
    - experiment.scenes.swept=[]
    - experiment.runs=2
    - experiment.further_runs=2
    - experiment.tuning.runs=1
    - experiment.tuning.least_gain=1
    - scenario.frames=4
    - tracker.particles=64
    - tracker.compile=false

evaluate:
  batch: 100
