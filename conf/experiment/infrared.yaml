# @package _global_
# F1 against SNR on four infrared clips: no parameters given, beside trackpy tuned on the labels.
defaults: [shared/settings, _self_]

experiment:
  needs: [infrared]
  clip: IR_BIRD_071
  peak: 96.0  # the objects' median peak, in counts
  snr: null  # white noise is added down to this peak SNR; null leaves a clip as recorded
  frames: null
  trackpy:  # keeping a number of the strongest spots is a threshold in any unit
    spots_a_frame: [0.7, 1, 1.4, 2, 3, 5, 9]
    search_and_memory: [[2.5, 3], [4, 3], [4, 8]]
    shortest_tracks: [1, 5, 10, 20, 40]
  cases:
    clip:
      IR_BIRD_071: experiment.clip=IR_BIRD_071 experiment.peak=96
      IR_BIRD_044: experiment.clip=IR_BIRD_044 experiment.peak=125
      IR_DRONE_151: experiment.clip=IR_DRONE_151 experiment.peak=36
      IR_BIRD_002: experiment.clip=IR_BIRD_002 experiment.peak=97
    snr:
      1.5: experiment.snr=1.5
      2: experiment.snr=2
      2.5: experiment.snr=2.5
      4: experiment.snr=4
      as recorded: ""
  tiny: >-
    case.clip=IR_DRONE_151 case.snr=4 experiment.frames=12 experiment.trackpy.spots_a_frame=[1]
    experiment.trackpy.shortest_tracks=[5]
