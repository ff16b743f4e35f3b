# The controllers hold a feeder's voltage and loading limits. Run this benchmark with `make voltage`.
# The scenarios are defined in scenarios.yaml.
scenarios: [case33_solar, simbench_lv_solar, simbench_lv_transformer, case33_field]
algorithms: [no_control, droop, droop_tuned, primal_dual, primal_dual_tuned, pogd, pogd_tuned,
             pogd_trend, pogd_capped, pcbw, psimbo, forecast, resolve_ahead, resolve_ahead_tuned, adaptive]
sweeps: [margin, droop_shift, field_margin, field_droop_shift]
seeds: 8

tuning: {seeds: 3, candidates: 5}
algorithm_definitions:
  pogd_tuned:
    grid: {step_factor: [0.1, 0.25, 0.5, 1, 1.15]}
  droop_tuned:
    label: Tuned droop
    solver: droop
    grid: {shift: [0, 0.01, 0.015, 0.02, 0.025]}
  primal_dual_tuned:
    label: Tuned primal-dual
    solver: primal_dual
    grid: {dual_factor: [0.5, 1, 2, 2.8, 4]}
  resolve_ahead_tuned:
    label: Tuned re-solve ahead (extension)
    solver: resolve_ahead
    grid: {caution: [0.4, 0.8, 1.2, 1.8, 3]}

# A safety margin or a shift of the droop curves lowers the violations, but curtails more energy.
# These sweeps show that trade-off.
sweep_definitions:
  margin: &margin
    scenario: case33_solar
    algorithms: [primal_dual, forecast, resolve_ahead]
    parameter: scenario.voltage.margin
    values: [0, 0.001, 0.003]
  field_margin: {<<: *margin, scenario: case33_field}
  droop_shift: &shift
    scenario: case33_solar
    algorithms: [droop]
    parameter: algorithm.shift
    values: [0, 0.01, 0.02, 0.025, 0.03]
  field_droop_shift: {<<: *shift, scenario: case33_field}
