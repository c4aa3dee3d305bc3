# @package _global_
# What each change of tracker=default over the letter buys: undo it alone, on the same scenes.
defaults: [shared/settings, _self_]

experiment:
  command: evaluate
  other_schedule: serial  # the one that tracker.schedule=auto does not choose
  cases:
    scene:
      letter: ""
      PSF variance 1: scenario.psf_sigma=1
      intensity 10: scenario.intensity=10
      bright camera spots: sensor=gaussian scenario.intensity=100 experiment.other_schedule=parallel
      # These objects move at 0.32 pixels a frame, so the tracker is told to expect faster births.
      crossing: scenario.layout=crossing birth.velocity_sigma=0.25
      camera crowd: >-
        sensor=gaussian scenario.intensity=20 scenario.objects=20
        experiment.other_schedule=parallel
    undone:
      nothing: ""
      births at peaks: birth.search=cells birth.threshold=null birth.rate=1e-5
      the threshold: birth.threshold=null
      the birth rate: birth.rate=1e-5
      the narrow intensity prior: birth.intensity_spread=0.6
      the least intensity: birth.faintest=0
      survival of 0.98: motion.survival=0.999
      the schedule: tracker.schedule=${experiment.other_schedule}
      posterior messages: tracker.messages=extrinsic
      the second iteration: tracker.iterations=1
      jitter: tracker.jitter=0
      integrating the velocity: tracker.integrate_velocity=false
      lattice sampling: tracker.sampling=random
      soft resampling: tracker.resampling=cut
      dying outside: tracker.drop_outside=false
      only 256 particles: tracker.particles=1024
      narrower windows: tracker.window_sigmas=3
  tiny: case.scene=letter "case.undone=nothing,the schedule" evaluate.runs=2 scenario.frames=4

evaluate:
  runs: 100
  batch: 100
