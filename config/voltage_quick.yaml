# A short run with voltage limits, to check an installation. The tests verify its results.
scenarios: [case33_solar, case33_field]
algorithms: [no_control, droop, primal_dual, pogd, pcbw, psimbo, forecast, resolve_ahead]
sweeps: [margin]
seeds: 2
steps: 300
sweep_definitions:
  margin:
    scenario: case33_solar
    algorithms: [primal_dual]
    parameter: scenario.voltage.margin
    values: [0, 0.002]
