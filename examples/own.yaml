# This example adds an algorithm, a controller, a scenario and a sweep. Run it with:
#   snakemake --cores 8 --configfile examples/own.yaml
seeds: 3
scenarios: [paper, gusty]
algorithms: [pogd, forecast, heavy_ball, filtered]
sweeps: [momentum]
ablation: {variants: []}

algorithm_definitions:
  heavy_ball:
    solver: heavy_ball.py:HeavyBall  # the path is relative to this file
    options: {momentum: 0.2}
    label: Heavy ball
  filtered:
    solver: own_controller.py:Filtered  # the key `solver` also takes a controller
    label: Filtered

scenario_definitions:
  gusty:
    extends: paper
    description: The paper's microgrid with a load that is a triangle wave plus random gusts.
    steps: 2000
    load:
      - {kind: triangle, period: 500, amplitude: 2}
      - {kind: noise, std: 1e-2, correlation: 0.95}

sweep_definitions:
  momentum:
    scenario: gusty
    algorithms: [heavy_ball]
    parameter: algorithm.momentum
    values: [0, 0.2, 0.4]
