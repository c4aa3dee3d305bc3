# @package _global_
# Whether train finds the PSF and the noise in one unlabelled recording. The values that a case names
# start three times off, and the rest at calibration's first guess.
defaults: [shared/settings, _self_]

experiment:
  frames: 200
  recording_seed: 0
  cases:
    scene:
      wide start: >-
        experiment.recording_seed=0 sensor.psf_sigma=2.1
      narrow start: >-
        experiment.recording_seed=1 sensor.psf_sigma=0.24 birth.threshold=1.1
      quiet start: >-
        experiment.recording_seed=2 scenario.psf_sigma=0.9 scenario.intensity=80
        sensor.noise_variance=0.33 sensor.psf_sigma=2.7
      noisy start: >-
        experiment.recording_seed=3 scenario.psf_sigma=1 scenario.noise_variance=4
        scenario.intensity=240 sensor.noise_variance=12 sensor.psf_sigma=0.33
      bright start: >-
        experiment.recording_seed=4 scenario.intensity=40 birth.intensity=120 birth.threshold=9.9
      faint start: >-
        experiment.recording_seed=5 scenario.psf_sigma=1.2 scenario.intensity=150
        birth.intensity=50 birth.rate=1.5e-4
      all high: >-
        experiment.recording_seed=6 sensor.psf_sigma=2.1 sensor.noise_variance=3
        birth.intensity=180 motion.noise=3e-3
      all low: >-
        experiment.recording_seed=7 sensor.psf_sigma=0.24 sensor.noise_variance=0.33
        birth.intensity=20 motion.noise=3e-4
      restless start: >-
        experiment.recording_seed=10 scenario.psf_sigma=0.837 scenario.noise_variance=0.6
        scenario.intensity=45 motion.noise=3e-3 birth.velocity_sigma=0.3 sensor.noise_variance=0.2
      wide and noisy start: >-
        experiment.recording_seed=11 scenario.psf_sigma=0.6 scenario.noise_variance=50
        scenario.intensity=2500 sensor.psf_sigma=1.8 sensor.noise_variance=150 birth.rate=1e-5
      camera, high: >-
        experiment.recording_seed=8 sensor=gaussian scenario.psf_sigma=1.2
        scenario.noise_variance=2 scenario.intensity=50 sensor.psf_sigma=3.6
        sensor.noise_variance=6
      camera, low: >-
        experiment.recording_seed=9 sensor=gaussian scenario.psf_sigma=1.2
        scenario.noise_variance=2 scenario.intensity=50 sensor.psf_sigma=0.4
        sensor.noise_variance=0.67
  tiny: >-
    "case.scene='camera, low'" experiment.frames=16 scenario.layout=persistent
    scenario.velocity_sigma=0.3
    scenario.objects=2 scenario.rows=20 scenario.columns=20 train.clip_frames=4
    train.steps=2 train.batch_size=1 train.validation_size=1 train.truncation=3
    tracker.particles=32 evaluate.runs=2 scenario.frames=4
