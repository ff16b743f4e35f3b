# The shipped scenarios. docs/configuration.md explains every key.
# Signals are written as lists (sums), because a list is replaced whole when files are merged.
scenario_definitions:
  paper:
    description: The paper's microgrid, with 6 DERs, 2 PCCs and preferences that switch each quarter.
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
    description: No limits, which is the case that the theory covers.
    lower: null
    upper: null

  model_switch:
    extends: paper
    description: The load's frequency changes twice, which is the paper's case for adapting.
    load:
      - kind: switch
        at: [0.375, 0.625]
        signals:
          - {kind: sine, frequency: 0.005}
          - {kind: sine, frequency: 0.02}
          - {kind: sine, frequency: 0.01}

  multi_tone:
    extends: paper
    description: Three tones in the load, more than any solver's default model of order 3 or 4 holds.
    load:
      - {kind: sine, frequency: 0.005}
      - {kind: sine, frequency: 0.013, amplitude: 0.5, phase: [1, 2]}
      - {kind: sine, frequency: 0.031, amplitude: 0.25, phase: [2, 4]}

  noisy:
    extends: paper
    description: White noise on the PCC measurement, at 1% of the load signal's amplitude.
    noise: 0.01

  cloudy:
    extends: paper
    description: The paper's load less one day of solar power under random clouds.
    load:
      - {kind: sine, frequency: 0.005}
      - kind: product
        factors:
          - -2
          - {kind: clip, signal: {kind: sine, frequency: 0.000727, phase: -1.5708}}
          - {kind: clip, low: 0.1, signal: [0.7, {kind: noise, std: 0.02, correlation: 0.995}]}

  moving_limits:
    extends: paper
    description: Each DER's range breathes between 20% and 100% with its availability.
    availability:
      - 0.6
      - {kind: sine, frequency: 0.002, amplitude: 0.4, phase: [0, 1, 2, 3, 4, 5]}

  preference_curvature:
    extends: paper
    description: The owners' curvature U₁ switches with their preferences, so the Hessian changes.
    curvature_switches: true

  ill_conditioned:
    extends: paper
    description: U₁ has eigenvalues anywhere in (0, 1], the looser reading of the paper.
    curvature: loose

  large:
    extends: paper
    description: 100 DERs and 10 PCCs, which repeat the paper's limits and references.
    ders: 100
    pccs: 10
    max_seeds: 10

  # The loop as it is in the field, at one step a second. docs/loop.md gives each value's source.
  delayed:
    extends: paper
    description: Measurements are two steps old, and the solvers are told so.
    loop: {delay: 2}

  delayed_unknown:
    extends: paper
    description: >-
      Measurements are two steps old, and the solvers are not told. Each runs as it is, and again
      finding the delay by itself.
    loop: {delay: 2, delay_known: false}
    also_auto: true

  lossy:
    extends: paper
    description: One measurement in twenty is lost, and the last one is repeated in its place.
    loop: {loss: 0.05}

  sun_1s:
    extends: paper
    description: Two hours of broken clouds over 10 kW of solar power at each PCC, at one step a second.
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
      That sun with all at once: measurements that are 2 s old, noisy and sometimes lost, devices
      that need 5 s to follow, and sensitivities that are wrong by 10%.
    noise: 0.05
    loop: {delay: 2, loss: 0.05, lag: 0.63, model_error: 0.1}

  # Real feeders, which need the grid extra. grid.yaml selects them. Powers are in kW.
  cigre_mv:
    description: >-
      The CIGRE medium-voltage benchmark with its DERs, for four weeks of SimBench profiles (ODbL).
      The DERs hold each feeder to its four-hour mean.
    steps: 2688
    preference_periods: 1
    start: optimum
    grid: {network: cigre_mv, schedule: 16}

  cigre_mv_ac:
    extends: cigre_mv
    description: The CIGRE feeders with SimBench profiles (ODbL) and an AC power flow in the loop.
    grid: {ac: true}

  simbench_lv:
    extends: cigre_mv
    description: >-
      SimBench's rural low-voltage grid with its own load and solar profiles (ODbL), for four weeks.
      The DERs hold the transformer to its daily mean.
    grid: {network: "simbench:1-LV-rural1--2-sw", schedule: 96}

  simbench_lv_ac:
    extends: simbench_lv
    description: The SimBench grid (ODbL) with an AC power flow in the loop.
    grid: {ac: true}

  simbench_lv_interpolated:
    extends: simbench_lv
    description: Two days of the SimBench grid (ODbL) at one-minute steps, to show what interpolation does.
    steps: 2880
    grid: {upsample: 15, schedule: 1440}

  # Limits on voltages and loadings: `make voltage`. docs/voltage.md says what is our own modelling.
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
      SimBench's rural low-voltage grid of 2034 (ODbL) at its published tap, with 30% load, broken
      clouds and its storage idle. Only voltages are limited, as if its transformer could carry any power.
    grid: {network: "simbench:1-LV-rural1--2-sw", added_solar: []}
    voltage: {loading: null, storage: false}

  simbench_lv_transformer:
    extends: simbench_lv_solar
    description: >-
      The same SimBench grid (ODbL), with its lines and its transformer of 160 kVA held to their
      ratings. The transformer binds.
    voltage: {loading: 1}

  case33_field:
    extends: case33_solar
    description: >-
      The 33-bus feeder in a real loop: two steps of delay and 5% loss on all that is reported, the
      available power too, noise of 0.0002 p.u., and every sensitivity wrong by 10%.
    noise: 0.0002
    loop: {delay: 2, loss: 0.05, model_error: 0.1, late_limits: true}

  # Loops that nobody tuned for: `make stress`. Each seed draws its own faults from these ranges.
  stress_mv:
    extends: case33_solar
    description: The 33-bus medium-voltage feeder under broken clouds, in a loop drawn for each seed.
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
    description: SimBench's rural low-voltage grid (ODbL) under broken clouds, in a drawn loop.
    noise: *drawn_noise
    loop: *drawn_loop

  stress_evening:
    extends: stress_mv
    description: >-
      The 33-bus feeder at dusk, in a drawn loop. The load rises from 70% to 90% while the sun sets,
      so the voltages fall below their limit, and only reactive power can hold them.
    load:
      - {kind: piecewise, at: [0, 1], values: [0.7, 0.9]}
      - {kind: noise, std: 0.002, correlation: 0.99}
    availability:
      - kind: product
        factors: [{kind: clouds, offset: 5}, {kind: piecewise, at: [0, 0.7], values: [0.25, 0]}]

  stress_sky:
    extends: stress_mv
    description: The 33-bus feeder under a rough sky with deep shade, which is not fitted to data, in a drawn loop.
    availability: {kind: clouds, offset: 5, sky: rough}

  stress_5s:
    extends: stress_mv
    description: The 33-bus feeder in a drawn loop, with a new set-point every 5 s.
    loop: {period: 5}

  stress_15s:
    extends: stress_mv
    description: The 33-bus feeder in a drawn loop, with a new set-point every 15 s.
    loop: {period: 15}

  stress_switch:
    extends: stress_mv
    description: The 33-bus feeder in a drawn loop. Midway two tie lines close, and no controller is told.
    grid: {switching: {at: 0.5, lines: [32, 34]}}

  stress_blind:
    extends: stress_mv
    description: >-
      The 33-bus feeder in a drawn loop, with no model of the network. Only POGD keeps its model,
      since it is the baseline and cannot run without one.
    loop: {model_known: false}

  stress_field:
    extends: field
    description: The microgrid of `field`, which tracks a reference at its PCCs, in a drawn loop.
    noise: {between: [0, 0.125]}  # kW: up to 2.5 times `field`'s, as 0.0005 is of `case33_field`'s
    loop: *drawn_loop

  # A feeder with batteries follows a dispatch signal: `make dispatch`. See docs/dispatch.md.
  dispatch_mv:
    extends: case33_solar
    description: >-
      The 33-bus feeder with its source at 1.02 p.u., eight solar plants of 350 kW and four batteries
      of 500 kW and 250 kWh. It offers 500 kW of regulation, through a loop with delay, loss and lag.
    beta: 20
    grid:
      source_voltage: 1.02
      added_solar: [[5, 350], [9, 350], [13, 350], [17, 350], [21, 350], [24, 350], [29, 350], [32, 350]]
      added_storage: [[7, 500, 250], [15, 500, 250], [23, 500, 250], [30, 500, 250]]
    # The schedule is the site's mean import under this sky, whatever the day brings.
    dispatch: {capacity: 500, schedule: -900}
    noise: 0.0002
    loop: &dispatch_loop {delay: 2, loss: 0.05, lag: 0.63, late_limits: true}

  dispatch_lv:
    extends: simbench_lv_transformer
    description: >-
      SimBench's rural low-voltage grid of 2034 (ODbL) with its own storage, half full, and a sun
      that peaks at 0.6, as SimBench's does. It is to export 90 kW, give or take 60, through its
      transformer of 160 kVA.
    beta: 20
    availability: {kind: product, factors: [0.6, {kind: clouds, offset: 5}]}
    voltage: {storage: true}
    dispatch: {capacity: 60, schedule: -90, batteries: {start: 0.5, both_ways: true}}
    noise: 0.0002
    loop: *dispatch_loop

  dispatch_empty:
    extends: dispatch_mv
    description: >-
      The 33-bus site with batteries of only 50 kWh each, and a schedule of 500 kW more than its sun
      gives on average. On most days they run empty.
    dispatch: {schedule: -1400, batteries: {hours: 0.1}}

  dispatch_event:
    extends: dispatch_mv
    description: >-
      The 33-bus site at 90% load under a low sun. For eight minutes it is to import no more than
      2,000 kW, and is not told beforehand.
    load: [0.9, {kind: noise, std: 0.002, correlation: 0.99}]
    availability: [{kind: product, factors: [0.25, {kind: clouds, offset: 5}]}]
    dispatch: {capacity: 0, schedule: 3000, event: {import_cap: 2000, at: [0.3, 0.7]}}

  dispatch_drawn:
    extends: dispatch_mv
    description: The 33-bus site that offers 500 kW, in a loop drawn for each seed.
    noise: *drawn_noise
    loop: *drawn_loop

  # Feeders whose phases differ: `make unbalanced`. See docs/unbalanced.md.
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
    voltage: {loading: null}  # its ratings are far out of reach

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
    description: The same feeder, with its four regulators and its capacitor on their own timers.
    grid: {regulators: timed}

  unbalanced_drawn:
    extends: unbalanced_lv
    description: The European feeder with its single-phase solar power, in a loop drawn for each seed.
    noise: *drawn_noise
    loop: *drawn_loop
