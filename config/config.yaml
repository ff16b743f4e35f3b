# The default configuration. A file given with --configfile is merged over it: mappings are merged
# key by key, and lists are replaced whole. The scenarios are defined in scenarios.yaml, and the
# manual's reference describes every key.

seeds: 30
first_seed: 0  # results are reported on seeds from 0, and tuning uses seeds from 1000

scenarios:
  - paper
  - unconstrained
  - model_switch
  - multi_tone
  - noisy
  - cloudy
  - moving_limits
  - preference_curvature
  - ill_conditioned
  - large
  - delayed
  - delayed_unknown
  - lossy
  - sun_1s
  - field

algorithms: [pogd, pogd_tuned, pcbw, pcbw_literal, pcb, psimbo, psimbo_aw, forecast, resolve,
             resolve_ahead, prediction_correction]

sweeps: [omega0, rho, forgetting, tolerance, recovery, noise, delay, loss, lag_compensation,
         told_delay]

ablation:
  algorithm: forecast
  scenarios: [paper, multi_tone, noisy, preference_curvature, sun_1s, field]
  seeds: 6
  variants: [no_probing, no_opening, hold_only, no_rls, no_restarts, no_relearning, no_supervisor,
             with_smoothing]

# The tuning budget that every algorithm with a `grid` gets on each scenario.
tuning: {seeds: 5, candidates: 12}

algorithm_definitions:
  pogd: {label: POGD}
  pogd_tuned:
    label: Tuned POGD
    solver: pogd
    grid:  # small step sizes stay stable under an unknown delay, and large ones offset a lag
      step_factor: [0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1, 1.1, 1.4, 1.8, 2.3, 3]
  pogd_slow:  # this step size is stable under up to 5 steps of delay, so it needs no compensation
    label: POGD, small step
    solver: pogd
    options: {step_factor: 0.15, delay: 0}
  pogd_trend: {label: POGD with a trend}
  pogd_capped: {label: POGD with caps}
  pogd_damped:
    label: POGD with caps, damped
    solver: pogd_capped
    options: {damping: 0.5}
  pcbw: {label: PCBW}
  pcbw_literal: {label: "PCBW, ω₀ = 10"}
  pcb: {label: "PCB, no anti-windup"}
  psimbo: {label: P-SIMBO}
  psimbo_footnote:
    label: P-SIMBO + anti-windup term
    solver: psimbo
    options: {anti_windup: true}
  psimbo_aw: {label: P-SIMBO-AW (extension)}
  forecast: {label: Forecast (extension)}
  resolve: {label: Re-solve}
  resolve_ahead: {label: Re-solve ahead (extension)}
  filtered: {label: Filter and caps}
  adaptive: {label: Adaptive (extension)}
  adaptive_fixed:
    label: Adaptive, fixed model (extension)
    solver: adaptive
    options: {learn: false}
  prediction_correction: {label: Prediction-correction}
  no_control: {label: No control}
  droop: {label: IEEE 1547 droop}
  droop_shifted:  # the smallest shift in voltage.yaml's sweep that holds 1.05 p.u. on the 33-bus feeder
    label: Droop, shifted
    solver: droop
    options: {shift: 0.025}
  primal_dual: {label: Primal-dual}
  # For unbalanced feeders. These controllers get a balanced model of the feeder, or no model.
  droop_balanced:  # droop uses no model, so this entry only confirms that its results stay the same
    label: Droop, balanced model
    solver: droop
    options: &balanced {network_model: balanced}
  primal_dual_balanced: {label: "Primal-dual, balanced model", solver: primal_dual, options: *balanced}
  pogd_balanced: {label: "POGD, balanced model", solver: pogd, options: *balanced}
  adaptive_balanced: {label: "Adaptive, from a balanced model", solver: adaptive, options: *balanced}
  adaptive_blind: {label: "Adaptive, from no model", solver: adaptive, options: {network_model: none}}
  # For the dispatch task. With `feedforward`, a solver gets the newest reference without delay, as
  # integral control does.
  integral: {label: Integral}
  integral_droop:
    label: Integral with droop
    solver: integral
    options: {droop: true}
  integral_lead:
    label: Integral with droop and lead
    solver: integral
    options: {droop: true, lead: 1}
  primal_dual_pcc:
    label: Primal-dual on the PCC
    solver: primal_dual
    options: {hold_pcc: true, scaled: true, feedforward: true}
  pogd_scaled:
    label: Scaled POGD
    solver: pogd
    options: {scaled: true, feedforward: true}
  pogd_gentle:  # the full step size oscillates if the PCC's meter has a skew of one step
    label: Scaled POGD, small step
    solver: pogd
    options: {scaled: true, feedforward: true, step_factor: 0.4}

sweep_definitions:
  omega0:
    scenario: paper
    algorithms: [pcbw]
    parameter: algorithm.omega0
    values: [0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 1, 10]
  rho:
    scenario: paper
    algorithms: [pcbw]
    parameter: algorithm.rho
    values: [0.1, 0.4, 1, 3.5, 6]
  forgetting:
    scenario: paper
    algorithms: [psimbo, psimbo_aw]
    parameter: algorithm.forgetting
    values: [0.7, 0.8, 0.9, 0.97]
  tolerance:
    scenario: paper
    algorithms: [psimbo, psimbo_aw]
    parameter: algorithm.tolerance
    values: [1e-6, 1e-4, 1e-2]
  recovery:
    scenario: paper
    algorithms: [psimbo_aw]
    parameter: algorithm.recovery
    values: [false, true]
    seeds: 30
  noise:
    scenario: noisy
    algorithms: [pcbw, psimbo, forecast]
    parameter: scenario.noise
    values: [1e-7, 1e-4, 1e-2, 1e-1]
  delay:
    scenario: delayed
    algorithms: [pcbw, psimbo, forecast, resolve_ahead]
    parameter: scenario.loop.delay
    values: [0, 1, 2, 4, 8]
  loss:
    scenario: lossy
    algorithms: [pcbw, psimbo, forecast, resolve_ahead]
    parameter: scenario.loop.loss
    values: [0, 0.05, 0.2, 0.5]
  lag_compensation:
    scenario: field
    algorithms: [resolve_ahead]
    parameter: algorithm.lag
    values: [false, true]
  told_delay:  # the true delay is 2 steps
    scenario: field
    algorithms: [forecast, resolve_ahead]
    parameter: algorithm.delay
    values: [1, 2, 3]

variant_definitions:
  no_probing: {probing: false}
  no_opening: {opening: false}
  hold_only: {predictors: []}
  no_smoothing: {predictors: [polynomial, rls]}
  with_smoothing: {predictors: [polynomial, smoothing, rls]}
  no_rls: {predictors: [polynomial]}
  no_restarts: {restarts: false}
  no_relearning: {relearning: false}
  no_supervisor: {supervisor: false}
