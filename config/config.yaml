# The default configuration. A file given with --configfile is merged over it: mappings key by
# key, lists whole. docs/configuration.md explains every key; scenarios are in scenarios.yaml.

seeds: 30
first_seed: 0  # report on seeds from 0; tune on seeds from 1000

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

algorithms: [pogd, pcbw, pcbw_literal, pcb, psimbo, psimbo_aw, forecast, prediction_correction]

sweeps: [omega0, rho, forgetting, tolerance, recovery, noise]

ablation:
  algorithm: forecast
  scenarios: [paper, multi_tone, noisy, preference_curvature]
  seeds: 5
  variants: [no_probing, no_opening, hold_only, no_smoothing, no_rls, no_restarts, no_relearning,
             no_supervisor]

algorithm_definitions:
  pogd: {label: POGD}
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
  prediction_correction: {label: Prediction-correction (more information)}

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

variant_definitions:
  no_probing: {probing: false}
  no_opening: {opening: false}
  hold_only: {predictors: []}
  no_smoothing: {predictors: [polynomial, rls]}
  no_rls: {predictors: [polynomial, smoothing]}
  no_restarts: {restarts: false}
  no_relearning: {relearning: false}
  no_supervisor: {supervisor: false}
