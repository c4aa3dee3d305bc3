# @package _global_
# Speed and memory, beside a dense baseline and trackpy. Run it alone, on an idle machine.
defaults: [shared/settings, shared/thermal_clips, _self_]

experiment:
  part: letter_scenes
  needs: []  # only two parts read the public data
  repeats: 5
  batch: 64
  dense_scenes: 2
  modes: [eager, compiled]
  every: 8  # of the thermal clips
  long_clips: [[1000, 1], [100, 3]]  # frames, and copies of the clip along each side
  exposures: {frames: 30, side: 2048}
  training: {scenes: 8, frames: 25}
  # Each of these changes the scenario.
  field: {rows: 512, columns: 512, objects: 200, layout: persistent, frames: 20}
  small: {rows: 320, columns: 320, objects: 50, layout: persistent, frames: 20}
  clip: {rows: 128, columns: 128, objects: 3, layout: persistent, frames: 400,
         motion_noise: 1.0e-7, velocity_sigma: 0.01}
  huge: {rows: 2048, columns: 2048, objects: 2000, layout: persistent, frames: 8}
  # A sensor, an intensity, and a threshold for trackpy that suits them. With none it refines
  # every noise peak, ten times as slowly.
  peers: [[rayleigh, 60, 1.0], [gaussian, 20, 1.15]]
  shortcuts: [tracker.sampling=random, tracker.window_sigmas=3]
  cases:
    part:
      letter_scenes: experiment.part=letter_scenes
      against_trackpy: experiment.part=against_trackpy
      shortcuts: experiment.part=shortcuts
      scaling: experiment.part=scaling
      training_step: experiment.part=training_step
      host_reads: experiment.part=host_reads
      thermal_clips: experiment.part=thermal_clips
      two_threads: experiment.part=two_threads
      commands: experiment.part=commands
      exposures: experiment.part=exposures
  tiny: >-
    case.part=letter_scenes,against_trackpy,shortcuts,scaling,training_step,host_reads
    experiment.repeats=1 experiment.batch=2 experiment.dense_scenes=1 experiment.modes=[eager]
    experiment.training={scenes:1,frames:2} experiment.field={rows:24,columns:24,objects:2,frames:2}
    experiment.small={rows:16,columns:16,objects:1,frames:2} scenario.frames=3 scenario.rows=12
    scenario.columns=12
