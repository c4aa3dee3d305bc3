# @package _global_
# Whole thermal clips with no parameters given, apart for those that the clutter network never saw.
defaults: [shared/settings, shared/thermal_clips, _self_]

experiment:
  cutoff: 4.0  # pixels
  panning: 20  # pixels
  share: 0  # the clips are dealt out among jobs
  shares: 4
  cases:
    share: {0: experiment.share=0, 1: experiment.share=1, 2: experiment.share=2, 3: experiment.share=3}
  tiny: case.share=0 experiment.every=80 experiment.frames=8
