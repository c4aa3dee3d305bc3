# @package _global_
experiment:
  needs: [thermal/labels.csv, thermal/clips.csv]
  every: 1  # of the clips
  frames: null  # of each clip
  # The runs of numbers that the clutter network is not trained on. Nearby numbers share a scene.
  kept_out:
    AIRPLANE: [[32, 35], [56, 59]]
    BIRD: [[16, 19], [64, 67]]
    DRONE: [[138, 146]]
    HELICOPTER: [[32, 32]]
