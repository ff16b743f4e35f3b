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
    max_seeds: 3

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
