"""The built-in solvers."""

BUILT_IN = {
    "pogd": "psimbo.solvers.pogd:POGD",
    "pogd_capped": "psimbo.solvers.pogd_variants:CappedPOGD",
    "pogd_trend": "psimbo.solvers.pogd_variants:TrendPOGD",
    "pcbw": "psimbo.solvers.pcbw:PCBW",
    "pcbw_literal": "psimbo.solvers.pcbw:LiteralPCBW",
    "pcb": "psimbo.solvers.pcbw:PCB",
    "psimbo": "psimbo.solvers.psimbo:PSIMBO",
    "psimbo_aw": "psimbo.solvers.psimbo_aw:AntiWindupPSIMBO",
    "forecast": "psimbo.solvers.forecast:Forecast",
    "resolve": "psimbo.solvers.resolve:Resolve",
    "resolve_ahead": "psimbo.solvers.resolve_ahead:ResolveAhead",
    "filtered": "psimbo.solvers.filtered:Filtered",
    "adaptive": "psimbo.solvers.adaptive:Adaptive",
    "primal_dual": "psimbo.solvers.primal_dual:PrimalDual",
    "integral": "psimbo.solvers.integral:Integral",
    "droop": "psimbo.solvers.droop:Droop",
    "no_control": "psimbo.solvers.no_control:NoControl",
    "prediction_correction": "psimbo.solvers.prediction_correction:PredictionCorrection",
}
