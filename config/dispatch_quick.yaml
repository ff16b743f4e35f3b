# A short run with a dispatch signal, to check an installation. It needs the grid extra.
scenarios: [dispatch_empty]
algorithms: [integral, pogd, adaptive]
sweeps: [capacity]
ablation: {variants: []}
seeds: 2
steps: 240

scenario_definitions:
  dispatch_empty:
    dispatch: {schedule: -900, batteries: {hours: 0.04}}  # small enough to run empty in 240 steps

tuning: {seeds: 1, candidates: 2}
algorithm_definitions:
  integral:
    grid: {gain: [0.5, 1]}

sweep_definitions:
  capacity:
    scenario: dispatch_empty
    algorithms: [integral, adaptive]
    parameter: scenario.dispatch.capacity
    values: [250, 500]
    retune: false
