# The controllers run in loops whose faults are drawn at random for each seed, from the ranges in
# scenarios.yaml. Run this benchmark with `make stress`.
scenarios: [stress_mv, stress_lv, stress_evening, stress_sky, stress_5s, stress_15s, stress_switch,
            stress_blind, stress_field, field]
algorithms: [no_control, droop, droop_shifted, pogd, pogd_slow, pogd_trend, pogd_capped, pogd_damped,
             forecast, resolve_ahead, filtered, adaptive_fixed, adaptive]
sweeps: [feeder_faults, field_faults]
ablation: {variants: []}
seeds: 24

scenario_definitions:
  stress_evening: &fewer {leave_out: [droop, pogd_slow, pogd_trend, forecast, resolve_ahead]}
  stress_sky: *fewer
  stress_5s: *fewer
  stress_15s: *fewer
  stress_switch: *fewer
  stress_blind:  # these controllers need a model, or must learn one here in any case
    leave_out: [pogd_slow, pogd_trend, pogd_capped, pogd_damped, forecast, resolve_ahead, filtered,
                adaptive_fixed]
  field:  # these controllers need voltages or solar units, and this microgrid has neither
    leave_out: [droop, droop_shifted, pogd_trend, pogd_capped, pogd_damped, filtered, adaptive_fixed]

# These sweeps apply one fault at a time, each at the end of the range that it is drawn from.
sweep_definitions:
  feeder_faults:
    scenario: stress_mv
    algorithms: [no_control, pogd_slow, pogd_trend, pogd_capped, pogd_damped, forecast, resolve_ahead,
                 filtered, adaptive]
    parameter: scenario
    seeds: 4
    values:
      delay 2 alone: {noise: 0, loop: {delay: 2}}
      delay 4: {noise: 0, loop: {delay: 4}}
      told one less: {noise: 0, loop: {delay: 2, told_error: -1}}
      told one more: {noise: 0, loop: {delay: 2, told_error: 1}}
      jitter: {noise: 0, loop: {delay: 2, jitter: 1}}
      meters a step older: {noise: 0, loop: {delay: 2, skew: 1}}
      meters a step newer: {noise: 0, loop: {delay: 2, skew: -1}}
      15% lost: {noise: 0, loop: {delay: 2, loss: 0.15}}
      lag 0.8: {noise: 0, loop: {delay: 2, lag: 0.8}}
      noise: {noise: 0.0005, loop: {delay: 2}}
      model wrong by 20%: {noise: 0, loop: {delay: 2, model_error: 0.2}}
      late limits: {noise: 0, loop: {delay: 2, late_limits: true}}
  field_faults:
    scenario: field
    algorithms: [no_control, pogd_slow, forecast, resolve_ahead, adaptive]
    parameter: scenario
    seeds: 3
    values:
      as it is: {loop: &field {delay: 2, loss: 0.05, lag: 0.63, model_error: 0.1}}
      told one less: {loop: {<<: *field, told_error: -1}}
      told one more: {loop: {<<: *field, told_error: 1}}
      meters a step older: {loop: {<<: *field, skew: 1}}
      older meters and no lag: {loop: {<<: *field, skew: 1, lag: 0}}
      older meters and jitter: {loop: {<<: *field, skew: 1, jitter: 1}}
      right model: {loop: {<<: *field, model_error: 0}}
