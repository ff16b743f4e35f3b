# The solvers track a PCC reference on real feeders. Run this benchmark with `make grid`.
# The scenarios are defined in scenarios.yaml.
scenarios: [cigre_mv, cigre_mv_ac, simbench_lv, simbench_lv_ac, simbench_lv_interpolated]
algorithms: [pogd, pogd_tuned, pcbw, pcbw_daily, psimbo, psimbo_aw, forecast, resolve, resolve_ahead]
sweeps: []
seeds: 10
algorithm_definitions:
  pcbw_daily:  # the internal model's frequency 2ω₀ is one cycle a day, which is 96 steps of 15 minutes
    label: PCBW, daily model
    solver: pcbw
    options: {omega0: 0.0327249}
