"""The words that begin a Dynare statement, and those that bayesid refuses."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


#: Statements that run to `end;`.
BLOCKS = _words("""
    model steady_state_model initval endval histval shocks mshocks heteroskedastic_shocks
    estimated_params estimated_params_init estimated_params_bounds estimated_params_remove
    observation_trends deterministic_trends optim_weights osr_params_bounds homotopy_setup
    conditional_forecast_paths svar_identification moment_calibration irf_calibration
    ramsey_constraints shock_groups init2shocks epilogue generate_irfs matched_moments
    matched_irfs matched_irfs_weights occbin_constraints filter_initial_state model_replace
    pac_target_info perfect_foresight_controlled_paths shock_paths
""")

#: Values and shocks are those in force at the first of these.
ANALYSES = _words("stoch_simul estimation identification method_of_moments")

#: Statements that end at the first `;`.
COMMANDS = ANALYSES | _words("""
    var varexo varexo_det parameters predetermined_variables trend_var log_trend_var
    model_local_variable change_type var_remove model_remove model_options varobs varexobs
    unit_root_vars external_function steady check resid periods dsample data set_time
    load_params_and_steady_state save_params_and_steady_state initval_file histval_file
    model_info model_diagnostics model_comparison rplot dynatype dynasave forecast
    conditional_forecast plot_conditional_forecast calib_smoother smoother2histval
    shock_decomposition realtime_shock_decomposition plot_shock_decomposition
    initial_condition_decomposition squeeze_shock_decomposition dynare_sensitivity sensitivity
    prior_function posterior_function generate_trace_plots bvar_density bvar_forecast bvar_irf
    sbvar svar markov_switching svar_global_identification_check ms_estimation ms_simulation
    ms_compute_mdd ms_compute_probabilities ms_irf ms_forecast ms_variance_decomposition
    write_latex_dynamic_model write_latex_static_model write_latex_original_model
    write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files print_bytecode_dynamic_model
    print_bytecode_static_model compilation_setup simul perfect_foresight_setup
    perfect_foresight_solver perfect_foresight_with_expectation_errors_setup
    perfect_foresight_with_expectation_errors_solver extended_path planner_objective
    ramsey_model ramsey_policy discretionary_policy evaluate_planner_objective osr osr_params
    occbin_setup occbin_solver occbin_graph occbin_write_regimes var_model
    trend_component_model var_expectation_model pac_model heterogeneity_dimension
""")

OCCASIONALLY_BINDING = (
    "occasionally binding constraints are not supported",
    "keep only the equations of the regime that holds at the steady state.",
)
_POLICY = (
    "optimal policy is not supported",
    "write the policy's rule or first-order conditions as equations of the model.",
)
_FORESIGHT = (
    "perfect foresight is not supported, since it gives the data no distribution",
    "give the shocks a stderr, and use stoch_simul or estimation in its place.",
)
_SEMI_STRUCTURAL = (
    "VAR-based expectations and PAC equations are not supported",
    "write the expectations out as equations of the model.",
)

#: These change the model or its likelihood wherever they stand: the cause and the fix.
REFUSED = {
    **dict.fromkeys(_words("ramsey_model ramsey_policy discretionary_policy"), _POLICY),
    **dict.fromkeys(_words("occbin_constraints occbin_setup occbin_solver"), OCCASIONALLY_BINDING),
    **dict.fromkeys(_words("var_expectation_model pac_model"), _SEMI_STRUCTURAL),
    "heterogeneity_dimension": (
        "heterogeneous agents are not supported",
        "use a model with finitely many equations.",
    ),
    "heteroskedastic_shocks": (
        "shock sizes that change over the sample are not supported",
        "remove the block, to check the model with constant sizes.",
    ),
    "filter_initial_state": (
        "a chosen initial state for the filter is not supported",
        "remove the block, to start the filter at the steady state.",
    ),
}

#: These are refused unless an analysis came first.
REFUSED_FIRST = {
    "osr": _POLICY,
    **{word: _FORESIGHT for word in COMMANDS if word.startswith("perfect_foresight")},
    **dict.fromkeys(_words("simul extended_path"), _FORESIGHT),
    **dict.fromkeys(
        _words("sbvar ms_estimation markov_switching"),
        ("structural and Markov-switching VARs are not supported", "give a DSGE model."),
    ),
}
