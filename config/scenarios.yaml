# The shipped scenarios. The manual's reference describes every key.
# Most signals are written as lists, which stand for sums. When files are merged, a list is replaced
# whole, so a signal that overrides one of these inherits none of its keys.
scenario_definitions:
  paper:
    description: >-
      The paper's microgrid, in which 6 DERs track a power reference at 2 PCCs under a sinusoidal
      load. The owners' preferences switch after each quarter of the run.
    steps: 8640
    ders: 6
    pccs: 2
    lower: [-10, -6, 3, 7, 0, 3]
    upper: [10, 6, 13, 17, 28, 32]
    load:
      - {kind: sine, frequency: 0.005}
    reference:
      - {kind: piecewise, at: [0, 0.5, 1], values: [[23, 50], [39, 30], [26, 33]]}

  unconstrained:
    extends: paper
    description: The paper's microgrid with no limits on the DERs, which is the case that the theory covers.
    lower: null
    upper: null

  model_switch:
    extends: paper
    description: >-
      The paper's microgrid with a load whose frequency changes twice. Such changes are the paper's
      reason for identifying the internal model online.
    load:
      - kind: switch
        at: [0.375, 0.625]
        signals:
          - {kind: sine, frequency: 0.005}
          - {kind: sine, frequency: 0.02}
          - {kind: sine, frequency: 0.01}

  multi_tone:
    extends: paper
    description: >-
      The paper's microgrid with a load that is the sum of three sinusoids, which is more than the
      solvers' default internal models of order 3 or 4 can represent.
    load:
      - {kind: sine, frequency: 0.005}
      - {kind: sine, frequency: 0.013, amplitude: 0.5, phase: [1, 2]}
      - {kind: sine, frequency: 0.031, amplitude: 0.25, phase: [2, 4]}

  noisy:
    extends: paper
    description: >-
      The paper's microgrid with white noise on the measured PCC power. The noise's standard
      deviation is 1% of the load's amplitude.
    noise: 0.01

  cloudy:
    extends: paper
    description: The paper's microgrid with one day of solar power under random clouds subtracted from the load.
    load:
      - {kind: sine, frequency: 0.005}
      - kind: product
        factors:
          - -2
          - {kind: clip, signal: {kind: sine, frequency: 0.000727, phase: -1.5708}}
          - {kind: clip, low: 0.1, signal: [0.7, {kind: noise, std: 0.02, correlation: 0.995}]}

  moving_limits:
    extends: paper
    description: >-
      The paper's microgrid with upper limits that move. Each DER's available range varies
      sinusoidally between 20% and 100% of its full range.
    availability:
      - 0.6
      - {kind: sine, frequency: 0.002, amplitude: 0.4, phase: [0, 1, 2, 3, 4, 5]}

  preference_curvature:
    extends: paper
    description: >-
      The paper's microgrid, in which the quadratic term U₁ of the owners' preferences also switches,
      so that the cost's Hessian changes during the run.
    curvature_switches: true

  ill_conditioned:
    extends: paper
    description: >-
      The paper's microgrid, in which the quadratic term U₁ of the owners' preferences has eigenvalues
      anywhere in (0, 1]. This looser reading of the paper can make the cost ill-conditioned.
    curvature: loose

  large:
    extends: paper
    description: A microgrid with 100 DERs and 10 PCCs, which repeat the paper's limits and references.
    ders: 100
    pccs: 10
    max_seeds: 10

  # Control loops with the faults of a real installation, at one step a second. The manual gives
  # the source of each value.
  delayed:
    extends: paper
    description: The paper's microgrid with measurements that are delayed by two steps. The solvers know the delay.
    loop: {delay: 2}

  delayed_unknown:
    extends: paper
    description: >-
      The paper's microgrid with measurements that are delayed by two steps. The solvers do not know
      the delay. Each runs once unchanged, and once with automatic estimation of the delay.
    loop: {delay: 2, delay_known: false}
    also_auto: true

  lossy:
    extends: paper
    description: >-
      The paper's microgrid with 5% packet loss. The solver gets the previous measurement again in
      place of a lost one.
    loop: {loss: 0.05}

  sun_1s:
    extends: paper
    description: >-
      A microgrid with 10 kW of uncontrolled solar power at each of its 2 PCCs, under two hours of
      passing clouds at one step a second. The control loop is ideal.
    steps: 7200
    coupling: identity
    preference_periods: 1
    start: optimum
    reference: {kind: constant, value: [30, 38]}
    load:
      - {kind: product, factors: [-10, {kind: clouds}]}

  field:
    extends: sun_1s
    description: >-
      A microgrid under passing clouds, with delay, packet loss and a wrong model. Measurements are
      noisy and 2 s old, and 5% are lost. The DERs need 5 s to follow a set-point, and the model's
      sensitivities are wrong by 10%.
    noise: 0.05
    loop: {delay: 2, loss: 0.05, lag: 0.63, model_error: 0.1}

  # Real feeders, which need the grid extra. grid.yaml selects them. Powers are in kW.
  cigre_mv:
    description: >-
      The CIGRE medium-voltage benchmark with its DERs, for four weeks of SimBench profiles (ODbL).
      The DERs are to hold each feeder's import at its four-hour moving average.
    steps: 2688
    preference_periods: 1
    start: optimum
    grid: {network: cigre_mv, schedule: 16}

  cigre_mv_ac:
    extends: cigre_mv
    description: >-
      The CIGRE medium-voltage benchmark with SimBench profiles (ODbL), in which the DERs smooth each
      feeder's import. An AC power flow gives the measurements.
    grid: {ac: true}

  simbench_lv:
    extends: cigre_mv
    description: >-
      SimBench's rural low-voltage grid with its own load and solar profiles (ODbL), for four weeks.
      The DERs are to hold the transformer's power at its daily moving average.
    grid: {network: "simbench:1-LV-rural1--2-sw", schedule: 96}

  simbench_lv_ac:
    extends: simbench_lv
    description: >-
      SimBench's rural low-voltage grid (ODbL), in which the DERs smooth the transformer's power. An
      AC power flow gives the measurements.
    grid: {ac: true}

  simbench_lv_interpolated:
    extends: simbench_lv
    description: >-
      Two days of SimBench's rural low-voltage grid (ODbL), with its 15-minute profiles interpolated
      to one-minute steps. It shows how interpolation flatters predictive solvers.
    steps: 2880
    grid: {upsample: 15, schedule: 1440}

  # Feeders with limits on voltages and loadings, which voltage.yaml selects. The networks are
  # published data. The added plants, the load levels, the clouds and the limits are our choices.
  case33_solar:
    description: >-
      Baran and Wu's 33-bus feeder at 30% load, with eight added solar plants of 700 kW under broken
      clouds, at one step a second. Voltages must stay within 0.95 and 1.05 p.u.
    steps: 1200
    start: optimum
    grid:
      network: case33bw
      profiles: signals
      added_solar: [[5, 700], [9, 700], [13, 700], [17, 700], [21, 700], [24, 700], [29, 700], [32, 700]]
    load: [0.3, {kind: noise, std: 0.002, correlation: 0.99}]
    availability: {kind: clouds, offset: 5}
    voltage: {}

  simbench_lv_solar:
    extends: case33_solar
    description: >-
      SimBench's rural low-voltage grid of 2034 (ODbL) at its published tap position, with 30% load,
      broken clouds and idle storage. Only the voltages are limited, and the transformer may be overloaded.
    grid: {network: "simbench:1-LV-rural1--2-sw", added_solar: []}
    voltage: {loading: null, storage: false}

  simbench_lv_transformer:
    extends: simbench_lv_solar
    description: >-
      SimBench's rural low-voltage grid of 2034 (ODbL) under broken clouds, with limits on voltages
      and on loadings. The rating of its 160 kVA transformer limits the solar export.
    voltage: {loading: 1}

  case33_field:
    extends: case33_solar
    description: >-
      The 33-bus feeder with eight solar plants, in a realistic control loop. All measurements,
      including the available power, have two steps of delay and 5% packet loss. The meters have
      noise of 0.0002 p.u., and every sensitivity in the model is wrong by 10%.
    noise: 0.0002
    loop: {delay: 2, loss: 0.05, model_error: 0.1, late_limits: true}

  # Loops with random faults, which stress.yaml selects. Each seed draws its faults from the ranges
  # below, so no controller can be tuned to one loop.
  stress_mv:
    extends: case33_solar
    description: >-
      The 33-bus medium-voltage feeder with eight solar plants under broken clouds. Each seed draws
      the control loop's delay, jitter, skew, packet loss, lag, noise and model error at random.
    noise: &drawn_noise {between: [0, 0.0005]}
    loop: &drawn_loop
      delay: {between: [1, 4]}
      told_error: {between: [-1, 1]}
      jitter: {between: [0, 1]}
      skew: {between: [-1, 1]}
      loss: {between: [0, 0.15]}
      lag: {between: [0, 0.8]}
      model_error: {between: [0, 0.2]}
      late_limits: true

  stress_lv:
    extends: simbench_lv_solar
    description: >-
      SimBench's rural low-voltage grid (ODbL) under broken clouds. Each seed draws the control
      loop's faults, such as delay and packet loss, at random.
    noise: *drawn_noise
    loop: *drawn_loop

  stress_evening:
    extends: stress_mv
    description: >-
      The 33-bus feeder at dusk, with random faults in the control loop. The load rises from 70% to 90%
      while the sun sets, so only reactive power can keep the voltages above their lower limit.
    load:
      - {kind: piecewise, at: [0, 1], values: [0.7, 0.9]}
      - {kind: noise, std: 0.002, correlation: 0.99}
    availability:
      - kind: product
        factors: [{kind: clouds, offset: 5}, {kind: piecewise, at: [0, 0.7], values: [0.25, 0]}]

  stress_sky:
    extends: stress_mv
    description: >-
      The 33-bus feeder with random faults in the control loop, under flickering clouds with deep
      shade. These clouds are made up, and not fitted to measurements.
    availability: {kind: clouds, offset: 5, sky: rough}

  stress_5s:
    extends: stress_mv
    description: The 33-bus feeder with random faults in the control loop, and a new set-point only every 5 s.
    loop: {period: 5}

  stress_15s:
    extends: stress_mv
    description: The 33-bus feeder with random faults in the control loop, and a new set-point only every 15 s.
    loop: {period: 15}

  stress_switch:
    extends: stress_mv
    description: >-
      The 33-bus feeder with random faults in the control loop. Two tie lines close halfway through
      the run, and the controllers are not told.
    grid: {switching: {at: 0.5, lines: [32, 34]}}

  stress_blind:
    extends: stress_mv
    description: >-
      The 33-bus feeder with random faults in the control loop, where the controllers get no model of
      the network. Only POGD keeps its model, since it is the baseline and cannot run without one.
    loop: {model_known: false}

  stress_field:
    extends: field
    description: >-
      A microgrid that tracks a power reference at its 2 PCCs under passing clouds. Each seed draws
      the control loop's faults, such as delay and packet loss, at random.
    noise: {between: [0, 0.125]}  # in kW; as on the feeders, the range ends at 2.5 times the fixed noise
    loop: *drawn_loop

  # Feeders with batteries that follow a dispatch signal, which dispatch.yaml selects.
  dispatch_mv:
    extends: case33_solar
    description: >-
      The 33-bus feeder with its source at 1.02 p.u., eight solar plants of 350 kW and four batteries
      of 500 kW and 250 kWh. The site offers 500 kW of regulation, and its control loop has delay,
      packet loss and lag.
    beta: 20
    grid:
      source_voltage: 1.02
      added_solar: [[5, 350], [9, 350], [13, 350], [17, 350], [21, 350], [24, 350], [29, 350], [32, 350]]
      added_storage: [[7, 500, 250], [15, 500, 250], [23, 500, 250], [30, 500, 250]]
    # The schedule is the site's long-run mean import under these clouds, so it knows no seed's weather.
    dispatch: {capacity: 500, schedule: -900}
    noise: 0.0002
    loop: &dispatch_loop {delay: 2, loss: 0.05, lag: 0.63, late_limits: true}

  dispatch_lv:
    extends: simbench_lv_transformer
    description: >-
      SimBench's rural low-voltage grid of 2034 (ODbL) with its batteries half full, and solar power
      that peaks at 60% of the rating, as SimBench's profiles do. The site is to export 90 kW and
      offer 60 kW of regulation, through a transformer of 160 kVA.
    beta: 20
    availability: {kind: product, factors: [0.6, {kind: clouds, offset: 5}]}
    voltage: {storage: true}
    dispatch: {capacity: 60, schedule: -90, batteries: {start: 0.5, both_ways: true}}
    noise: 0.0002
    loop: *dispatch_loop

  dispatch_empty:
    extends: dispatch_mv
    description: >-
      The 33-bus feeder follows a regulation signal with four batteries of only 50 kWh each. Its
      scheduled export is 500 kW above its mean surplus, so the batteries run empty on most seeds.
    dispatch: {schedule: -1400, batteries: {hours: 0.1}}

  dispatch_event:
    extends: dispatch_mv
    description: >-
      The 33-bus feeder with four batteries, at 90% load and with little sun. A demand-response event
      caps its import at 2,000 kW for eight minutes, without advance notice.
    load: [0.9, {kind: noise, std: 0.002, correlation: 0.99}]
    availability: [{kind: product, factors: [0.25, {kind: clouds, offset: 5}]}]
    dispatch: {capacity: 0, schedule: 3000, event: {import_cap: 2000, at: [0.3, 0.7]}}

  dispatch_drawn:
    extends: dispatch_mv
    description: >-
      The 33-bus feeder with solar plants and batteries offers 500 kW of regulation. Each seed draws
      the control loop's faults, such as delay and packet loss, at random.
    noise: *drawn_noise
    loop: *drawn_loop

  # Unbalanced three-phase feeders, which unbalanced.yaml selects.
  unbalanced_lv:
    extends: case33_solar
    description: >-
      The IEEE European low-voltage feeder at half its peak load, with its source at 1.02 p.u. Every
      fourth of its 55 homes has 8 kW of solar power, on the phase that the home is on.
    steps: 600
    grid:
      network: european_lv
      source_voltage: 1.02
      added_solar: [[70.a, 8], [178.b, 8], [249.b, 8], [314.b, 8], [342.c, 8], [406.b, 8],
                    [539.c, 8], [611.a, 8], [639.b, 8], [701.c, 8], [780.c, 8],
                    [835.c, 8], [896.a, 8], [906.a, 8]]
    load: [0.5, {kind: noise, std: 0.002, correlation: 0.99}]
    voltage: {loading: null}  # the currents stay far below the ratings

  unbalanced_mv:
    extends: case33_solar
    description: >-
      A rural feeder of 12.47 kV in OpenDSS at 30% load, with nine single-phase solar plants of
      500 kW: six along its trunk, and three at the ends of laterals. Its taps are fixed.
    grid:
      network: rural_mv
      added_solar: [[t5.2, 500], [t6.1, 500], [t7.3, 500], [t8.1, 500], [t9.2, 500], [t10.1, 500],
                    [a2.1, 500], [b3.2, 500], [c4.3, 500]]

  unbalanced_taps:
    extends: unbalanced_mv
    description: >-
      A rural feeder of 12.47 kV in OpenDSS, with nine single-phase solar plants of 500 kW. Its four
      voltage regulators and its switched capacitor act automatically after their time delays.
    grid: {regulators: timed}

  unbalanced_drawn:
    extends: unbalanced_lv
    description: >-
      The IEEE European low-voltage feeder with single-phase solar power on every fourth home. Each
      seed draws the control loop's faults, such as delay and packet loss, at random.
    noise: *drawn_noise
    loop: *drawn_loop
