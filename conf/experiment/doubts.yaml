# @package _global_
# Whether bad runs have a doubt and good ones none, and whether a track's confidence is honest.
defaults: [shared/settings, _self_]

experiment:
  seeds: 2
  frames: 32
  side: 72
  scene: spots  # or a kind of tbd_torch/simulation/camera_scenes.py
  spots: {count: 5, snr: 10, sigma: 1.2, speed: 0.8, step: 0, shown: 1, pan: 0, alike: false}
  cases:
    scene:
      plain: ""
      diffusing: experiment.spots.speed=0 experiment.spots.step=0.8
      faint: experiment.spots.snr=2.5
      fast: experiment.spots.speed=3
      bright and wide: experiment.spots.snr=200 experiment.spots.sigma=2.5
      many: experiment.spots.count=20
      panning: experiment.spots.pan=0.7
      random stars: experiment.scene=stars
      random ground: experiment.scene=ground
      random sky: experiment.scene=sky
      random crowd: experiment.scene=crowd
      too faint: experiment.spots.snr=1.1
      faint and diffusing: experiment.spots.snr=2.3 experiment.spots.speed=0 experiment.spots.step=1.5
      jumping: experiment.spots.speed=0 experiment.spots.step=14
      too dense: experiment.spots.count=150 experiment.spots.speed=0 experiment.spots.step=1.5
      seldom shown: experiment.spots.shown=0.2
      nearly still: experiment.spots.speed=0.01
      formation: experiment.spots.count=16 experiment.spots.alike=true
      wrong polarity: sensor.polarity=dark
      too little noise: sensor.noise_variance=0.4 recording.noise_map=none
      too much noise: sensor.noise_variance=100 recording.broad_share=0
      too wide: sensor.psf_sigma=5 recording.broad_share=0 experiment.spots.count=20
      too slow: >-
        experiment.spots.speed=3 motion=random_walk motion.noise=0.01 recording.broad_share=0
      not registered: experiment.spots.pan=0.7 recording.registration=none
      no scenery removed: experiment.spots.pan=0.7 recording.background=spatial
  tiny: case.scene=plain experiment.seeds=1 experiment.frames=8 experiment.side=32
