commit: 89093175358e2cbad0a5758e52277a093f24b811-dirty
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
    survival: 0.998
    blinking: 0.0
    recovery: 0.7
    width_spread: 0.0
    width_drift: 0.0
    stopping: 0.0
    starting: 0.1
    run_speed: 1.0
    name: constant_velocity
    noise: 1.0e-06
    coupling: null
  birth:
    search: paths
    intensity: 60.0
    intensity_spread: 0.05
    faintest: 0.4
    threshold: 3.3
    rate: 3.0e-06
    rate_map: null
    velocity_sigma: 0.2
    initial: 500
    depth: 24
    max_speed: null
    handover: 0.2
  smoothing:
    lag: 0
    whole: true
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
    psf_sigma: 1.0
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
    name: gaussian
    fading: false
  scenario:
    sensor: gaussian
    psf_sigma: 1.0
    noise_variance: 1.0
    clutter_shape: null
    polarity: bright
    intensity: 60.0
    intensity_noise: 0.0001
    motion: constant_velocity
    velocity_sigma: 0.2
    layout: persistent
    objects: 3
    frames: 40
    rows: 56
    columns: 56
    window: hann
    padding: 1.0
    fading: true
    looks: 1
    ridge_db: null
    coupling: null
    wrap: none
    motion_noise: 1.0e-06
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
    runs: 30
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
    needs: []
    objective: null
    cases:
      path:
        straight: sensor=gaussian scenario.motion_noise=1e-6
        curved: sensor=gaussian scenario.motion_noise=3e-3
      method:
        ours: birth.search=paths birth.depth=24 birth.intensity_spread=0.05 smoothing.whole=true
          motion.survival=0.998 birth.rate=3e-6 birth.initial=500 experiment.rank=max
        shift-and-stack: tracker=shift_and_stack birth.depth=40 birth.threshold=4
          experiment.rank=max
        dynamic programming: tracker=dp birth.threshold=3 tracker.max_hypotheses=5
          experiment.rank=max
        the letter: tracker=paper tracker.particles=300 birth.threshold=3 birth.rate=3e-4
          motion.survival=0.98 tracker.compile=false
        trackpy: tracker=trackpy birth.threshold=2.5 evaluate.linking.memory=3 evaluate.linking.confirm=1
    size: full
    tiny: case.path=straight case.method=ours,shift-and-stack experiment.snrs=[3]
      evaluate.runs=2 scenario.frames=8
    snrs:
    - 0.8
    - 1.0
    - 1.25
    - 1.5
    - 2.0
    - 3.0
    false_tracks: 0.1
    reach: 2.0
    rank: max
  case:
    path: straight
    method: ours
