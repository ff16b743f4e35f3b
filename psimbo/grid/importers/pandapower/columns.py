"""List the pandapower tables and columns that psimbo simulates, and those that have no effect.

Any other table or column that holds data is reported to the user in a note. A column that is new in
a later pandapower is therefore reported until someone classifies it here. Each list is a string of
shell-style patterns separated by white space. In a pattern, `*` stands for any text.
"""

from fnmatch import fnmatchcase
from functools import lru_cache

_TAP = "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type"
_TAP_TABLE = """
    tap_dependency_table id_characteristic_table tap_dependent_impedance vk*_characteristic"""
# psimbo itself adds `added_phase` and each phase's fraction of P and Q, for unbalanced elements.
_INJECTION = "bus p_mw q_mvar scaling profile type added_phase [pq]_share_[abc]"
_UNIT = f"{_INJECTION} sn_mva min_p_mw max_p_mw min_q_mvar max_q_mvar"

# The columns that psimbo honours in each table, besides `in_service`. As in pandapower, the zero
# sequence applies only to an unbalanced network, and line temperatures apply only with the option
# `consider_line_temperature`.
HONOURED = {
    "bus": "vn_kv",
    "ext_grid": "bus vm_pu va_degree s_sc_max_mva rx_max x0x_max r0x0_max",
    "line": """
        from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df
        parallel r0_ohm_per_km x0_ohm_per_km c0_nf_per_km temperature_degree_celsius alpha""",
    "trafo": f"""
        hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent
        shift_degree parallel df leakage_resistance_ratio_hv leakage_reactance_ratio_hv
        vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial
        {_TAP} {_TAP.replace("tap_", "tap2_")} {_TAP_TABLE}""",
    "trafo3w": f"""
        [hml]v_bus sn_[hml]v_mva vn_[hml]v_kv vk_[hml]v_percent vkr_[hml]v_percent pfe_kw
        i0_percent shift_[ml]v_degree loss_side tap_at_star_point {_TAP} {_TAP_TABLE}""",
    "impedance": "from_bus to_bus [rx]ft_pu [rx]tf_pu [gb][ft]_pu sn_mva",
    "switch": "bus element et closed z_ohm",
    "shunt": "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
    "load": _INJECTION,
    "sgen": f"{_UNIT} array_p_mw",
    "storage": f"""
        {_UNIT} soc_percent min_e_mwh max_e_mwh efficiency_percent charge_efficiency
        discharge_efficiency self-discharge_percent_per_day""",
    "ward": "bus ps_mw qs_mvar pz_mw qz_mvar",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
}

# The names, locations and bookkeeping that pandapower, SimBench and converters put in any table.
LABELS = """
    name std_type type zone geo coords description subnet voltLvl substation phys_type
    substat folder_id sernum for_name chr_name pf_name pf_converged equipment line_idx section_idx
    origin_id origin_class uuid"""
# These columns cannot change a result. They hold short-circuit data, data for options that psimbo
# rejects, and the ranges of settings that stay fixed.
NO_EFFECT = {
    "ext_grid": "s_sc_min_mva rx_min x0x_min r0x0_min slack_weight controllable",
    "line": """
        endtemp_degree q_mm2 tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m
        air_temperature_degree_celsius reference_temperature_degree_celsius emissivity
        solar_radiation_w_per_sq_m solar_absorptivity r_theta_kelvin_per_mw mc_joule_per_m_k""",
    "trafo": """
        tap_min tap_max tap2_min tap2_max oltc pt_percent power_station_unit tap_set_vm_pu
        autoTapSide autoTapSetp""",
    "trafo3w": "tap_min tap_max vector_group vk0_* vkr0_* autoTapSide autoTapSetp",
    "impedance": "[rx]ft0_pu [rx]tf0_pu [gb][ft]0_pu",
    "shunt": "max_step",
    "load": "sn_mva min_p_mw max_p_mw min_q_mvar max_q_mvar current_source",
    "sgen": """
        k rx current_source generator_type lrc_pu max_ik_ka kappa
        id_q_capability_characteristic curve_style""",
    "motor": "cos_phi_n efficiency_n_percent lrc_pu rx vn_kv",
}
# These tables are not reported as unread. Either they hold no element of the power flow, or another
# note already mentions them.
OTHER_TABLES = """
    _* res_* *_geodata measurement poly_cost pwl_cost group substation loadcases output_writer
    controller characteristic q_capability_*"""


def is_classified(table: str, column: str) -> bool:
    """Return whether the column is honoured, or is known to have no effect."""
    return matches(column, f"in_service {LABELS} {HONOURED[table]} {NO_EFFECT.get(table, '')}")


@lru_cache(maxsize=4096)
def matches(name: str, patterns: str) -> bool:
    """Return whether `name` matches any of the patterns, which are separated by white space."""
    return any(fnmatchcase(name, pattern) for pattern in patterns.split())
