commit: bf9dfd2dbc945da303ce972fa47875d25959d135-dirty
overrides: []
config:
  seed: 0
  device: cpu
  dtype: float32
  tracker:
    iterations: 1
    particles: 300
    refinements: 0
    schedule: independent
    messages: posterior
    window_sigmas: 3.0
    jitter: 0.0
    integrate_velocity: false
    sampling: random
    resampling: cut
    softness: 0.5
    declare_threshold: 0.5
    prune_threshold: 0.001
    merge_distance: 0
    drop_outside: false
    max_hypotheses: 2000
    compile: true
    adapt_rate: false
    spare_hidden: false
    name: mb
  motion:
    position_noise: 0.0
    intensity_noise: 0.0001
    intensity_drift: 0.0
    survival: 0.999
    blinking: 0.0
    recovery: 0.7
    width_spread: 0.0
    width_drift: 0.0
    stopping: 0.0
    starting: 0.1
    run_speed: 1.0
    name: constant_velocity
    noise: 0.001
    coupling: null
  birth:
    search: cells
    intensity: 60.0
    intensity_spread: 0.25
    faintest: 0.4
    threshold: null
    rate: 1.00001e-05
    rate_map: null
    velocity_sigma: 0.1
    initial: 1.0
    depth: 16
    max_speed: null
    handover: 0.2
  smoothing:
    lag: 0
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
    psf_sigma: 0.7071067811865476
    noise_variance: 1.0
    clutter_shape: null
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
    sensor: rayleigh
    psf_sigma: 0.7071067811865476
    noise_variance: 1.0
    clutter_shape: null
    polarity: bright
    intensity: 60.0
    intensity_noise: 0.0001
    motion: constant_velocity
    velocity_sigma: 0.1
    layout: letter
    objects: 5
    frames: 50
    rows: 32
    columns: 32
    window: hann
    padding: 1.0
    fading: true
    looks: 1
    ridge_db: null
    coupling: null
    wrap: none
    motion_noise: 0.001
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
    runs: 100
    batch: 100
    gospa_cutoff: 1.0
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
        MB: tracker=mb tracker.merge_distance=0 tracker.particles=300 tracker.compile=true
          experiment.groups=[compared]
        MB, merged and tuned: tracker=mb tracker.compile=true experiment.groups=[compared,crossed]
          experiment.runs=100 experiment.tuning.wanted=true experiment.tuning.particles=500
          experiment.tuning.filter.merge_distance.start=2
        IEMB: tracker=iemb experiment.groups=[compared]
        IEMB, tuned: tracker=iemb experiment.groups=[compared,crossed] experiment.runs=100
          experiment.tuning.wanted=true
        IEMB, one pass, tuned: tracker=iemb tracker.iterations=1 experiment.groups=[compared]
          experiment.runs=100 experiment.tuning.wanted=true
        BP, L = 1: tracker=paper tracker.iterations=1 tracker.compile=true experiment.groups=[compared,crossed]
        BP, L = 2: tracker=paper tracker.compile=true
        trackpy, tuned: tracker=trackpy experiment.tuning.wanted=true experiment.tuning.runs=40
        default: tracker=default
        default, lag 10: tracker=default smoothing.lag=10
        oracle: tracker=oracle
    size: full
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
    scenes:
      compared:
      - - 0.5
        - 60
        - letter
      - - 1
        - 60
        - letter
      crossed:
      - - 0.5
        - 60
        - crossing
      swept:
      - - 0.25
        - 60
        - letter
      - - 2
        - 60
        - letter
      - - 0.5
        - 100
        - letter
      - - 0.5
        - 20
        - letter
      - - 0.5
        - 10
        - letter
      - - 0.5
        - 5
        - letter
    groups:
    - compared
    runs: 400
    further_runs: 100
    crossing_velocity_sigma: 0.25
    tuning:
      wanted: false
      runs: 20
      seed: 1
      particles: null
      least_gain: 0.002
      filter:
        merge_distance:
          values:
          - 0
          - 0.5
          - 1
          - 1.5
          - 2
          - 2.5
          - 3
          - 4
          start: 1
        survival:
          values:
          - 0.1
          - 0.3
          - 0.5
          - 0.7
          - 0.9
          - 0.98
          - 0.999
          start: 0.98
        rate:
          values:
          - 1.0e-09
          - 1.0e-07
          - 1.0e-06
          - 1.0e-05
          - 0.0001
          - 0.001
          start: 1.0e-05
        threshold_share:
          values:
          - 0.55
          - 0.7
          - 0.85
          - 1
          - 1.15
          - 1.3
          start: 1
      linking:
        threshold:
          values:
          - 2.4
          - 2.7
          - 3
          - 3.3
          - 3.6
          - 4
          - 4.5
          - 5
          - 6
          - 7
          start: 3.6
        confirm:
          values:
          - 0
          - 0.5
          - 1
          - 2
          - 3
          - 5
          - 8
          - 12
          start: 2
        memory:
          values:
          - 0
          - 1
          - 2
          - 3
          - 5
          - 8
          - 12
          start: 2
        search_range:
          values:
          - 1
          - 1.5
          - 2
          - 2.5
          - 3
          - 4
          - 5
          start: 2
  case:
    tracker: MB
