commit: 5fb6c69f07e722b38682f0371e832df8b3486c03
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
    prune_threshold: 0.001
    merge_distance: 0.0
    drop_outside: true
    max_hypotheses: 20000
    compile: auto
    adapt_rate: false
    spare_hidden: false
    name: default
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
    name: constant_velocity
    noise: 0.001
    coupling: null
  birth:
    search: peaks
    intensity: 60.0
    intensity_spread: 0.25
    faintest: 0.4
    threshold: 3.3
    rate: 3.0e-05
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
    frames: 200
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
    batch: 50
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
    needs:
    - colloids/bulk_water_crop.tif
    - radar/a121_presence_short_range.h5
    objective: null
    cases:
      data:
        colloids: experiment.part=colloids
        presence radar: experiment.part=radar
        letter: ''
        PSF variance 1: scenario.psf_sigma=1
        intensity 20: scenario.intensity=20
    size: full
    tiny: case.data=letter experiment.scenes=1 recording.stop=12 scenario.frames=12
      scenario.layout=persistent scenario.objects=2 scenario.rows=20 scenario.columns=20
    part: colloids
    colloids:
      pixels_a_micron: 2.85
      frames_a_second: 24
      shortest_track: 25
      lags: 10
    scenes: 5
  case:
    data: colloids
