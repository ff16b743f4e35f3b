"""Maps the name of each built-in solver and controller to its class, as "module:Class".

The classes are named as text, so that listing the algorithms imports none of them.
"""

BUILT_IN = {
    "pogd": "psimbo.solvers.paper.pogd:POGD",
    "pogd_capped": "psimbo.solvers.baselines.pogd_variants:CappedPOGD",
    "pogd_trend": "psimbo.solvers.baselines.pogd_variants:TrendPOGD",
    "pcbw": "psimbo.solvers.paper.pcbw:PCBW",
    "pcbw_literal": "psimbo.solvers.paper.pcbw:LiteralPCBW",
    "pcb": "psimbo.solvers.paper.pcbw:PCB",
    "psimbo": "psimbo.solvers.paper.psimbo:PSIMBO",
    "psimbo_aw": "psimbo.solvers.extensions.psimbo_aw:AntiWindupPSIMBO",
    "forecast": "psimbo.solvers.forecast:Forecast",
    "resolve": "psimbo.solvers.baselines.resolve:Resolve",
    "resolve_ahead": "psimbo.solvers.extensions.resolve_ahead:ResolveAhead",
    "filtered": "psimbo.solvers.baselines.filtered:Filtered",
    "adaptive": "psimbo.solvers.adaptive:Adaptive",
    "primal_dual": "psimbo.solvers.baselines.primal_dual:PrimalDual",
    "integral": "psimbo.solvers.baselines.integral:Integral",
    "droop": "psimbo.solvers.baselines.droop:Droop",
    "no_control": "psimbo.solvers.baselines.no_control:NoControl",
    "prediction_correction": "psimbo.solvers.baselines.prediction_correction:PredictionCorrection",
}
