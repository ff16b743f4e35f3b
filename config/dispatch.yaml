# Feeders with batteries follow a dispatch signal. Run this benchmark with `make dispatch`.
# The scenarios are defined in scenarios.yaml.
scenarios: [dispatch_mv, dispatch_lv, dispatch_empty, dispatch_event, dispatch_drawn]
algorithms: [no_control, integral, integral_droop, integral_lead, primal_dual_pcc, pogd, pogd_beta,
             pogd_scaled, pogd_gentle, pcbw, psimbo, forecast, resolve_ahead, adaptive, adaptive_tuned]
sweeps: [capacity, beta, battery_cost]
ablation: {variants: []}
seeds: 12

scenario_definitions:
  dispatch_lv: &fewer
    max_seeds: 8
    leave_out: [integral_droop, primal_dual_pcc, pogd_beta, pcbw, psimbo, forecast, resolve_ahead,
                pogd_gentle, adaptive_tuned]
  dispatch_empty: *fewer
  dispatch_event: *fewer

# Each controller is tuned from five candidates on each site. `pogd` and `adaptive` keep their defaults.
tuning: {seeds: 2, candidates: 5}
algorithm_definitions:
  integral:
    grid: &gains {gain: [0.6, 1, 1.5, 2, 2.5]}
  integral_droop:
    options: {shift: 0.025}  # as in `droop_shifted`, since IEEE 1547's curves do not hold 1.05 p.u.
    grid: *gains
  integral_lead:
    options: {shift: 0.025, gain: 1.5}  # the best of three gains that were tried on the tuning seeds
    grid: {lead: [0.5, 1, 1.5, 2, 3]}
  primal_dual_pcc:
    grid: {dual_factor: [1, 1.5, 2, 2.5, 3]}
  pogd_beta:
    label: Tuned POGD
    solver: pogd
    grid: &betas {beta: [2, 5, 20, 100, 500]}
  pogd_scaled: {grid: *betas}
  pogd_gentle: {grid: *betas}
  pcbw: {grid: *betas}
  psimbo: {grid: *betas}
  forecast: {grid: *betas}
  resolve_ahead: {grid: *betas}
  adaptive_tuned:
    label: Tuned adaptive (extension)
    solver: adaptive
    grid: *betas

sweep_definitions:
  capacity:
    scenario: dispatch_mv
    algorithms: [integral, integral_droop, integral_lead, pogd_scaled, pcbw, resolve_ahead, adaptive]
    parameter: scenario.dispatch.capacity
    values: [250, 500, 750, 1000, 1500]
    retune: false
    seeds: 4
  beta:
    scenario: dispatch_mv
    algorithms: [pogd_beta, pogd_scaled, pcbw, forecast, resolve_ahead, adaptive]
    parameter: algorithm.beta
    values: [2, 5, 20, 100, 500]
    seeds: 4
  # `adaptive` scales the batteries' weight in the cost by 0.1. This sweep checks whether that
  # explains its results: 0.02 gives the other controllers the same weight, and 2 cancels the scaling.
  battery_cost:
    scenario: dispatch_mv
    algorithms: [primal_dual_pcc, pogd_scaled, pcbw, resolve_ahead, adaptive]
    parameter: scenario.dispatch.batteries.cost
    values: [0.02, 0.2, 2]
    retune: false
    seeds: 4
