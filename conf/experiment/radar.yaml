# @package _global_
# F1 and GOSPA against SNR on range-Doppler maps. Each tracker is told the coupling, and is tuned
# at each SNR on other seeds, starting from its setting at the SNR before.
defaults:
  - shared/settings
  - override /motion: range_doppler
  - _self_

experiment:
  snr_db: ???  # a target's mean power over the noise's, in the cell that it is centred on
  wanted_f1: 0.9
  tuning:
    runs: 6
    seed: 1
    least_gain: 0.01  # of GOSPA: a smaller one is chance
    keys: power
    # For each key, its values in order and the one to start from. "/" stands for ".".
    ladders:
      power:  # these two sensors model the noise that cells share, so they are told its variance
        birth/rate: {values: [1.0e-8, 1.0e-7, 1.0e-6, 1.0e-5, 1.0e-4], start: 1.0e-5}
      coherent:
        birth/rate: {values: [1.0e-7, 1.0e-6, 1.0e-5], start: 1.0e-6}
      letter:
        birth/rate: {values: [1.0e-9, 1.0e-8, 1.0e-7, 1.0e-6, 1.0e-5, 1.0e-4], start: 1.0e-6}
        sensor/noise_variance: {values: [0.8, 1, 1.25, 1.6, 2, 3], start: 1.25}
        sensor/psf_sigma: {values: [0.4, 0.5, 0.6, 0.75], start: 0.6}
        motion/survival: {values: [0.9, 0.98, 0.999], start: 0.98}
      cfar:
        birth/threshold: {values: [2.8, 3, 3.2, 3.4, 3.6, 3.8, 4, 4.3], start: 3.6}
        evaluate/cfar/hits: {values: [2, 3, 4, 5, 6, 8, 10], start: 4}
        evaluate/cfar/patience: {values: [1, 2, 3, 5, 8], start: 3}
        evaluate/cfar/memory: {values: [2, 3, 5, 8, 12], start: 5}
        evaluate/cfar/gate: {values: [2, 2.5, 3, 3.5, 4.5], start: 3}
        evaluate/cfar/training: {values: [4, 8, 16], start: 8}
  cases:
    tracker:
      CFAR: >-
        tracker=cfar sensor.psf_sigma=0.6 experiment.snr_db=[12,9,7.5,6,4.5,3]
        experiment.tuning.keys=cfar experiment.tuning.runs=12
      letter: >-
        experiment.snr_db=[12,9,6,4.5,3] experiment.tuning.keys=letter experiment.tuning.runs=4
        tracker.max_hypotheses=200
      power map: >-
        sensor.psf_sigma=0.6 sensor.fading=true sensor.shared_cells=2 tracker.schedule=serial
        experiment.snr_db=[9,6,4.5,3,1.5]
      coherent: >-
        sensor=coherent experiment.snr_db=[6,3,1.5,0] experiment.tuning.keys=coherent
        experiment.tuning.runs=4 tracker.max_hypotheses=100
  tiny:
    - case.tracker=CFAR,coherent
    - experiment.snr_db=[12]
    - experiment.tuning.runs=1
    - experiment.tuning.least_gain=9
    - evaluate.runs=2
    - scenario.frames=3

scenario:
  sensor: coherent
  objects: 3
  frames: 60
  rows: 48
  columns: 64
  velocity_sigma: 0.05
  intensity_noise: 0.0
motion:
  coupling: 0.03
tracker:
  prune_threshold: 1.0e-5
  compile: false
smoothing:
  lag: 60
evaluate:
  runs: 24
  batch: 6
  gospa_cutoff: 1.5
