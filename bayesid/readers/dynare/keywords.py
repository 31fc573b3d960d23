"""What becomes of each of Dynare's commands, options and fields, by the manual of version 6.1.

Each is followed, or cannot matter for a stated reason, or is named in a warning or a refusal. One
that is on no list is named too. docs/dynare-language.md is generated from these lists.
"""

from dataclasses import dataclass, field


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True)
class Treatment:
    """Names in lower case. The tables' keys list them, with spaces between."""

    followed: str
    #: Why each cannot change a verdict or the likelihood.
    harmless: dict[str, str]
    #: What the warning says.
    warned: dict[str, str] = field(default_factory=dict)
    #: The cause and the fix.
    refused: dict[str, tuple[str, str]] = field(default_factory=dict)
    #: Refused only where data are read.
    refused_with_data: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def names(self) -> frozenset[str]:
        tables = (self.harmless, self.warned, self.refused, self.refused_with_data)
        return _words(" ".join([self.followed, *(key for table in tables for key in table)]))


def look_up[T](table: dict[str, T], name: str) -> T | None:
    return next((value for names, value in table.items() if name in names.split()), None)


VAR_EXPECTATIONS = (
    "VAR-based expectations and PAC equations are not supported",
    "write the expectations out as equations of the model.",
)
OCCBIN_FILTER = (
    "the likelihood of a model with occasionally binding constraints is not supported",
    "remove the constraints, to use the likelihood of the reference regime.",
)
DSGE_VAR = (
    "the likelihood of a DSGE-VAR is not supported",
    "remove it, to use the model's own likelihood.",
)
_HETEROGENEITY = (
    "heterogeneous agents are not supported",
    "use a model with finitely many equations.",
)

#: These end the reading if no stochastic analysis of the file is reached.
NOT_STOCHASTIC = {
    "simul extended_path perfect_foresight_setup perfect_foresight_solver "
    "perfect_foresight_with_expectation_errors_setup "
    "perfect_foresight_with_expectation_errors_solver": (
        "perfect foresight is not supported, since it gives the data no distribution",
        "give the shocks a stderr, and use stoch_simul or estimation in its place.",
    ),
    "occbin_setup occbin_solver": (
        "a path under occasionally binding constraints gives the data no distribution",
        "give the shocks a stderr, and add stoch_simul, which solves the reference regime.",
    ),
    "sbvar ms_estimation markov_switching": (
        "structural and Markov-switching VARs are not supported",
        "give a DSGE model.",
    ),
}

#: The commands that make policy optimal, and those that solve the model and report its moments.
PLANNERS = ("ramsey_model", "ramsey_policy", "discretionary_policy")
SIMULATIONS = ("stoch_simul", "ramsey_policy", "discretionary_policy")
#: The commands at which the model can be taken. The first of the first group that is run counts.
ANALYSES = (
    ("estimation", "identification"),
    (*SIMULATIONS, "method_of_moments"),
    ("calib_smoother", "sensitivity", "dynare_sensitivity"),
)

COMMANDS = Treatment(
    followed="""var varexo varexo_det parameters predetermined_variables trend_var log_trend_var
    model_local_variable change_type var_remove external_function model model_options model_remove
    model_replace steady_state_model initval endval homotopy_setup steady check shocks varobs
    observation_trends estimated_params estimated_params_init estimated_params_bounds
    estimated_params_remove irf_calibration moment_calibration unit_root_vars data set_time
    load_params_and_steady_state estimation identification stoch_simul method_of_moments
    calib_smoother sensitivity dynare_sensitivity verbatim planner_objective ramsey_model
    ramsey_policy discretionary_policy occbin_constraints matched_moments matched_irfs
    heteroskedastic_shocks filter_initial_state""",
    harmless={
        """resid model_info model_diagnostics model_comparison rplot dsample dynatype dynasave
        save_params_and_steady_state generate_trace_plots write_latex_dynamic_model
        write_latex_static_model write_latex_original_model write_latex_steady_state_model
        write_latex_definitions write_latex_parameter_table write_latex_prior_table
        collect_latex_files print_bytecode_dynamic_model print_bytecode_static_model
        compilation_setup""": "They print, save or compile.",
        """forecast conditional_forecast conditional_forecast_paths plot_conditional_forecast
        shock_decomposition realtime_shock_decomposition plot_shock_decomposition
        initial_condition_decomposition squeeze_shock_decomposition shock_groups init2shocks
        epilogue generate_irfs prior_function posterior_function evaluate_planner_objective""": (
            "They compute from the solution. Their options of the sample carry over, as in Dynare."
        ),
        """histval histval_file initval_file smoother2histval mshocks periods shock_paths
        perfect_foresight_controlled_paths""": "They set a simulation's start or path.",
        "matched_irfs_weights": "It weights the responses, and does not choose them.",
        """optim_weights osr_params osr_params_bounds occbin_graph occbin_write_regimes var_model
        trend_component_model var_expectation_model pac_model pac_target_info""": (
            "They serve only what is refused where it is used."
        ),
        """bvar_density bvar_forecast bvar_irf svar svar_identification
        svar_global_identification_check ms_simulation ms_compute_mdd ms_compute_probabilities
        ms_irf ms_forecast ms_variance_decomposition""": "They concern a VAR, and not the model.",
    },
    warned={
        "deterministic_trends": "the observables' trends are those of observation_trends alone",
        "ramsey_constraints": "as in Dynare's stochastic commands, the bounds never bind",
        "varexobs": "only the variables in varobs count as observed",
    },
    refused={
        """heterogeneity_dimension heterogeneity_load_steady_state
        heterogeneity_compute_steady_state heterogeneity_solve heterogeneity_simulate""": (
            _HETEROGENEITY
        ),
    },
)
#: Refused where it runs before the analysis, since it changes the parameters.
REFUSED_BEFORE = {
    "osr": (
        "optimal simple rules are not computed",
        "write the coefficients that Dynare finds into the file, or pass --analysis.",
    )
}

#: Statements that run to `end;`. The others end at the first `;`.
BLOCKS = _words("""
    model steady_state_model initval endval histval shocks mshocks heteroskedastic_shocks
    estimated_params estimated_params_init estimated_params_bounds estimated_params_remove
    observation_trends deterministic_trends optim_weights osr_params_bounds homotopy_setup
    conditional_forecast_paths svar_identification moment_calibration irf_calibration
    ramsey_constraints shock_groups init2shocks epilogue generate_irfs matched_moments
    matched_irfs matched_irfs_weights occbin_constraints filter_initial_state model_replace
    pac_target_info perfect_foresight_controlled_paths shock_paths
""")
KEYWORDS = COMMANDS.names | _words(" ".join([*NOT_STOCHASTIC, *REFUSED_BEFORE]))

#: The options of the commands that are followed, and the fields of `options_`.
OPTIONS = Treatment(
    followed="""datafile file xls_sheet xls_range first_obs last_obs nobs presample prefilter
    loglinear logdata lik_init diffuse_filter kalman_algo harvey_scale_factor qz_criterium nocheck
    prior_trunc mode_file order parameter_set relative_irf use_calibration initial_period linear
    overwrite log deflator log_deflator growth_factor log_growth_factor long_name name
    planner_discount instruments series homotopy_mode homotopy_steps heteroskedastic_filter""",
    harmless={
        """nograph graph nodisplay graph_format noprint print tex verbose verbosity debug dirname
        nocorr nodecomposition nofunctions nomoments nomodelsummary dr_display_tol plot_priors
        posterior_nograph posterior_graph no_graph nointeractive console_mode graphics xtick
        xticklabel graph_save_formats figures rplottype smpl timing me_plot_tol trace_plot_ma
        irf_plot_threshold initial_date maxnumberofbytes maximumnumberofmegabytes threads parallel
        parallel_info parallel_local_files silent_optimizer nodiagnostic dynare_version
        planner_discount_latex_name""": ("They set what is shown or saved."),
        """ar drop irf irf_shocks irf_opt impulse_responses periods replic simul_replic pruning
        conditional_variance_decomposition conditional_variance_decomposition_dates
        contemporaneous_correlation spectral_density spectraldensity hp_ngrid
        filtered_theoretical_moments_grid bayesian_irf bayesian_th_moments moments_varendo
        filtered_vars smoother smoother_redux forecast forecasts conditional_forecast conf_sig
        filter_covariance filter_step_ahead filter_decomposition nk smoothed_state_uncertainty
        selected_variables_only consider_all_endogenous consider_all_endogenous_and_auxiliary
        consider_only_observed endo_vars_for_moment_computations_in_estimation
        prior_analysis_endo_var_list prior_interval prior_draws sampling_draws use_shock_groups
        shock_decomp number_of_grid_points_for_kde no_posterior_kernel_density estimation
        marginal_data_density""": "They choose what Dynare computes from the solution.",
        """mode_compute additional_optimizer_steps optim optim_opt huge_number cova_compute
        mode_check mode_check_neighbourhood_size mode_check_symmetric_plots
        mode_check_number_of_points use_penalized_objective_for_hessian hessian gstep
        gradient_method gradient_epsilon analytic_derivation analytic_derivation_mode gmhmaxlik
        csminwel newrat simplex cmaes simpsa solveopt saopt particleswarm
        recursive_estimation_restart mh_replic mh_nblocks mh_nblck mh_drop mh_jscale mh_conf_sig
        mh_init_scale mh_init_scale_factor mh_tune_jscale mh_tune_guess mh_recover
        mh_posterior_mode_estimation smc_posterior_mode_estimation mh_autocorrelation_function_size
        mcmc_jumping_covariance use_mh_covariance_matrix load_mh_file load_results_after_load_mh
        mh_initialize_from_previous_mcmc mh_initialize_from_previous_mcmc_directory
        mh_initialize_from_previous_mcmc_record mh_initialize_from_previous_mcmc_prior
        posterior_sampling_method posterior_sampler_options rwgmh sub_draws
        posterior_max_subsample_draws taper_steps brooks_gelman_plotrows geweke_interval
        raftery_lewis_diagnostics raftery_lewis_qrs convergence""": (
            "They tune the optimiser or the sampler, and bayesid has its own."
        ),
        """use_dll block bytecode cutoff mfs static_mfs no_static differentiate_forward_vars
        balanced_growth_test_tol all_values_required maxit tolf tolx solve_algo solve_tolf
        solve_tolx solve_randomize_initial_guess trust_region_initial_step_bound_factor dynatol
        steady markowitz fsolve_options jacobian_flag jacobian_tolerance
        homotopy_force_continue k_order_solver aim_solver dr dr_cycle_reduction
        dr_cycle_reduction_tol dr_cycle_reduction_maxiter dr_logarithmic_reduction
        dr_logarithmic_reduction_tol dr_logarithmic_reduction_maxiter sylvester
        sylvester_fixed_point_tol qz_zero_threshold schur_vec_tol lyapunov lyapunov_fp lyapunov_db
        lyapunov_srs lyapunov_fixed_point_tol lyapunov_doubling_tol lyapunov_complex_threshold
        add_tiny_number_to_cholesky kalman kalman_tol diffuse_kalman_tol riccati_tol
        fast_kalman_filter kalman_filter_mex rescale_prediction_error_covariance
        use_univariate_filters_if_singularity_is_detected
        keep_kalman_algo_if_singularity_is_detected no_init_estimation_check_first_obs nargs
        first_deriv_provided second_deriv_provided""": (
            "They choose a numerical method or its tolerance, and bayesid has its own."
        ),
        """prior_mc prior_range advanced max_dim_cova_group gsa_sample_file normalize_jacobians
        tol_rank tol_deriv tol_sv no_identification_strength no_identification_reducedform
        no_identification_moments no_identification_minimal no_identification_spectrum useautocorr
        grid_nbr load_ident_files checks_via_subsets max_dim_subsets_groups nsam ilptau pprior
        ppost morris morris_nliv morris_ntra neighborhood_width stab load_stab alpha2_stab
        pvalue_ks pvalue_corr redform load_redform logtrans_redform threshold_redform
        ksstat_redform alpha2_redform namendo namlagendo namexo rmse load_rmse lik_only var_rmse
        pfilt_rmse istart_rmse alpha_rmse alpha2_rmse identification""": (
            "They tune Dynare's own tests. bayesid's use every lag and frequency."
        ),
        """mom_method penalized_estimator weighting_matrix weighting_matrix_scaling_factor
        bartlett_kernel_lag se_tolx burnin bounded_shock_support seed simulation_multiple
        analytic_standard_errors analytic_jacobian simulation_method irf_matching_file mom
        number_of_particles resampling resampling_threshold resampling_method filter_algorithm
        proposal_approximation distribution_approximation cpf_weights
        nonlinear_filter_initialization particle_filter_options particle nonlinear_filter
        dsge_varlag""": (
            "They serve `method_of_moments`, a particle filter or a DSGE-VAR, which are named."
        ),
        """simul ep bnlms pfwee dp stack_solve_algo minimal_solving_periods no_homotopy
        endogenous_terminal_period linear_approximation lmmcp lcppath mcppath surprise learnt_in
        initval_file osr ramsey timeless discretionary_tol pac ms bvar bvar_replic
        bvar_prior_tau bvar_prior_decay bvar_prior_lambda bvar_prior_mu bvar_prior_omega
        bvar_prior_flat bvar_prior_train""": "They belong to other analyses.",
        "noconstant constant": "Dynare's estimation resets them.",
    },
    warned={
        "hp_filter one_sided_hp_filter bandpass_filter bandpass": (
            "bayesid's variances and moments are those of the unfiltered variables"
        ),
        "conditional_likelihood": (
            "the likelihood is the Kalman filter's, and does not start the states at their "
            "steady state"
        ),
        "endogenous_prior": "the priors are those of estimated_params alone",
        "initialize_estimated_parameters_with_the_prior_mode": (
            "the initial values are those of estimated_params, or else the priors' means"
        ),
        "risky_steadystate": "the model is linearised around its deterministic steady state",
        "varobs varobs_id": "the observables are those of the varobs command, or of --observe",
        "discretionary_policy": "policy is discretionary only under the command of that name",
        "occbin": "the model is solved without occasionally binding constraints",
    },
    refused={
        "partial_information aces_solver": (
            "partial information is not supported",
            "remove the option.",
        ),
        "heterogeneity": _HETEROGENEITY,
    },
    refused_with_data={"dsge_var": DSGE_VAR},
)
#: Fields of `options_` whose option has another name.
OPTION_FIELDS = {
    "steadystate.nocheck": "nocheck",
    "use_calibration_initialization": "use_calibration",
    "dataset.file": "data.file",
    "dataset.series": "data.series",
    "dataset.nobs": "data.nobs",
    "dataset.firstobs": "data.first_obs",
    "dataset.lastobs": "data.last_obs",
}

#: The fields of Dynare's other structures.
FIELDS = Treatment(
    followed="""M_.params M_.Sigma_e M_.H oo_.steady_state oo_.exo_steady_state
    estim_params_.param_vals estim_params_.var_exo estim_params_.var_endo estim_params_.corrx
    estim_params_.corrn""",
    harmless={
        """M_.dname M_.endo_names_tex M_.endo_names_long M_.exo_names_tex M_.exo_names_long
        M_.param_names_tex M_.param_names_long M_.sigma_e_is_diagonal""": (
            "They are labels, or hints for speed."
        ),
        """M_.det_shocks M_.surprise_shocks M_.endo_histval M_.exo_histval M_.matched_moments_orig
        M_.shock_groups""": "They belong to other analyses.",
        "oo_ bayestopt_": "Their other fields hold results, which the analysis computes anew.",
    },
)

#: The options of `dynare` itself, which a file may give on its first line.
PROGRAM_OPTIONS = Treatment(
    followed="-D -I nostrict",
    harmless={
        """noclearall onlyclearglobals debug notmpterms savemacro onlymacro linemacro nolinemacro
        noemptylinemacro onlymodel nolog output language params_derivs_order nowarn notime
        transform_unary_ops json jsonstdout onlyjson jsonderivsimple warn_uninit console nograph
        nointeractive nopathchange nopreprocessoroutput mexext matlabroot parallel conffile
        parallel_follower_open_mode parallel_slave_open_mode parallel_test parallel_use_psexec fast
        minimal_workspace compute_xrefs stochastic use_dll nocommutativity""": (
            "They set what the preprocessor writes, and where Dynare runs."
        )
    },
    refused={
        "exclude_eqs include_eqs": (
            "choosing equations on the first line is not supported",
            "use model_remove.",
        )
    },
)
