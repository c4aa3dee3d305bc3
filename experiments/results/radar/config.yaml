commit: e8095b0cc3bb808a03e2d2b0dbc7286ff84a31a4
overrides: []
config:
  seed: 0
  device: cpu
  dtype: float32
  tracker:
    iterations: 2
    particles: 256
    refinements: auto
    schedule: auto
    messages: posterior
    window_sigmas: 2.5
    jitter: 0.9
    integrate_velocity: true
    sampling: lattice
    resampling: soft
    softness: 0.5
    declare_threshold: 0.5
    prune_threshold: 1.0e-05
    merge_distance: 0.0
    drop_outside: true
    max_hypotheses: 20000
    compile: false
    adapt_rate: false
    spare_hidden: false
    name: cfar
  motion:
    position_noise: 0.0
    intensity_noise: 0.0001
    intensity_drift: 0.0
    survival: 0.98
    blinking: 0.0
    recovery: 0.7
    width_spread: 0.0
    width_drift: 0.0
    stopping: 0.0
    starting: 0.1
    run_speed: 1.0
    name: range_doppler
    noise: 0.0001
    coupling: 0.03
  birth:
    search: peaks
    intensity: 60.0
    intensity_spread: 0.25
    faintest: 0.4
    threshold: 3.9
    rate: 3.0e-05
    rate_map: null
    velocity_sigma: 0.05
    initial: 1.0
    depth: 16
    max_speed: null
    handover: 0.2
  smoothing:
    lag: 60
    whole: false
    megabytes: 500
  recording:
    wrap: none
    dataset: null
    axes: null
    channel: null
    start: 0
    stop: null
    mask: null
    times: null
    frame_interval: null
    pixel_size: null
    values: linear
    background: none
    noise_map: none
    mismatch: 0.0
    bundle_sigmas: 0.0
    registration: none
    clutter: none
    broad_share: 0.0
    broad_polarity: both
    min_confidence: null
  sensor:
    psf_sigma: 0.6
    noise_variance: 1.0
    clutter_shape: null
    exact_clutter: true
    polarity: bright
    psf: gaussian
    psf_radius: 5
    psf_shares: null
    looks: 1
    shared_cells: 1.0
    sidelobes: 0.0
    window: hann
    padding: 1.0
    first_sample: 0
    noise_floor: 0.0
    noise_levels: null
    taper: null
    response_error: 1.0e-06
    name: rayleigh
    fading: false
  scenario:
    sensor: coherent
    psf_sigma: 0.7071067811865476
    noise_variance: 1.0
    clutter_shape: null
    polarity: bright
    intensity: 60.0
    intensity_noise: 0.0
    motion: range_doppler
    velocity_sigma: 0.05
    layout: letter
    objects: 3
    frames: 60
    rows: 48
    columns: 64
    window: hann
    padding: 1.0
    fading: true
    looks: 1
    ridge_db: null
    coupling: 0.03
    wrap: none
    motion_noise: 0.0001
  train:
    steps: 100
    learning_rate: 0.15
    freeze: []
    batch_size: 8
    truncation: 10
    particles: 256
    settling_factor: 3
    megabytes: 1500
    gradient_clip: 4.0
    tracking_weight: 20.0
    cutoff: 1.0
    threshold_prior: 0.015
    validate_every: 20
    validation_size: 32
    clip_frames: 50
    clip_size: 64
    processes: 1
    nodes: 1
    tensorboard: false
  evaluate:
    runs: 24
    batch: 6
    gospa_cutoff: 1.5
    linking:
      search_range: 2.0
      memory: 1
      confirm: 2.0
    cfar:
      guard: 2
      training: 6
      gate: 3.5
      hits: 3
      patience: 2
      memory: 5
  experiment:
    command: null
    module: null
    recording: null
    truth: null
    needs: []
    objective: null
    cases:
      tracker:
        CFAR: tracker=cfar sensor.psf_sigma=0.6 experiment.snr_db=[12,9,7.5,6,4.5,3]
          experiment.tuning.keys=cfar experiment.tuning.runs=12
        letter: experiment.snr_db=[12,9,6,4.5,3] experiment.tuning.keys=letter experiment.tuning.runs=4
          tracker.max_hypotheses=200
        power map: sensor.psf_sigma=0.6 sensor.fading=true sensor.shared_cells=2 tracker.schedule=serial
          experiment.snr_db=[9,6,4.5,3,1.5]
        coherent: sensor=coherent experiment.snr_db=[6,3,1.5,0] experiment.tuning.keys=coherent
          experiment.tuning.runs=4 tracker.max_hypotheses=100
    size: full
    tiny:
    - case.tracker=CFAR,coherent
    - experiment.snr_db=[12]
    - experiment.tuning.runs=1
    - experiment.tuning.least_gain=9
    - evaluate.runs=2
    - scenario.frames=3
    snr_db:
    - 12
    - 9
    - 7.5
    - 6
    - 4.5
    - 3
    wanted_f1: 0.9
    tuning:
      runs: 12
      seed: 1
      least_gain: 0.01
      keys: cfar
      ladders:
        power:
          birth/rate:
            values:
            - 1.0e-08
            - 1.0e-07
            - 1.0e-06
            - 1.0e-05
            - 0.0001
            start: 1.0e-05
        coherent:
          birth/rate:
            values:
            - 1.0e-07
            - 1.0e-06
            - 1.0e-05
            start: 1.0e-06
        letter:
          birth/rate:
            values:
            - 1.0e-09
            - 1.0e-08
            - 1.0e-07
            - 1.0e-06
            - 1.0e-05
            - 0.0001
            start: 1.0e-06
          sensor/noise_variance:
            values:
            - 0.8
            - 1
            - 1.25
            - 1.6
            - 2
            - 3
            start: 1.25
          sensor/psf_sigma:
            values:
            - 0.4
            - 0.5
            - 0.6
            - 0.75
            start: 0.6
          motion/survival:
            values:
            - 0.9
            - 0.98
            - 0.999
            start: 0.98
        cfar:
          birth/threshold:
            values:
            - 2.8
            - 3
            - 3.2
            - 3.4
            - 3.6
            - 3.8
            - 4
            - 4.3
            start: 3.6
          evaluate/cfar/hits:
            values:
            - 2
            - 3
            - 4
            - 5
            - 6
            - 8
            - 10
            start: 4
          evaluate/cfar/patience:
            values:
            - 1
            - 2
            - 3
            - 5
            - 8
            start: 3
          evaluate/cfar/memory:
            values:
            - 2
            - 3
            - 5
            - 8
            - 12
            start: 5
          evaluate/cfar/gate:
            values:
            - 2
            - 2.5
            - 3
            - 3.5
            - 4.5
            start: 3
          evaluate/cfar/training:
            values:
            - 4
            - 8
            - 16
            start: 8
  case:
    tracker: CFAR
