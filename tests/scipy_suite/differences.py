"""The tests of SciPy 1.17 that zolk fails, by the reason.

Each name has a pattern that its parameters, its failing statement or its error must hold. So all
that such a test asserts before that statement is still checked.
"""

DIFFERENCES = {
    "It needs derivatives.": {
        "test_cg": "njev",
        "test_bfgs": "hess_inv",
        "test_bfgs_nan_return": "isnan",  # Its second half steers by a gradient.
        "test_finite_differences_hess": "DID NOT RAISE",
        "test_minimize_l_bfgs_b": "njev",
        "test_raise_exception": "DID NOT RAISE",
        "test_sparse_hessian": "njev",
    },
    "It needs an option of one method.": {
        "test_bfgs_c1": "nfev",
        "test_bfgs_c2": "nit",
        "test_bfgs_hess_inv0_neg": "DID NOT RAISE",
        "test_bfgs_hess_inv0_semipos": "DID NOT RAISE",
        "test_bfgs_xrtol": "nit",
        "test_gh12513_trustregion_exact_infinite_loop": "res.success",  # F has no minimum.
        "test_invalid_c1_c2": "DID NOT RAISE",
        "test_minimize_constraint_violation": "assert sol.success",  # catol
        "test_minimize_l_bfgs_b_ftol": "v < v0",
        "test_minimize_l_bfgs_maxls": "not sol.success",
        "test_neldermead_adaptive": "res.success, False",
        "test_neldermead_initial_simplex": "simplex",
        "test_neldermead_initial_simplex_bad": "DID NOT RAISE",
    },
    "It counts the steps of one method, or needs its very path.": {
        "test_all_bounds_equal": "SLSQP.*nfev",
        "test_bfgs_infinite": "isfinite",  # zolk ends as UNBOUNDED, before F overflows.
        "test_bounded_powell_vs_powell": "0.007136",  # one of many local minima
        "test_callback_stopiteration": "cobyqa|nelder-mead",
        "test_cobyqa": "funccalls",
        "test_gh4555": "valley",  # F falls for ever, and MINPACK stops on the way.
        "test_gh4555b": "2e-7",  # MINPACK's covariance is that of its last iterate but one.
        "test_initial_step_scaling": "first_step_size",
        "test_issue_18882": "not res.success",  # zolk solves what trust-constr cannot.
        "test_issue_9044": "nit",
        "test_list_of_problems": "0.58438",  # The electrons' minimum is one of many rotations.
        "test_minimize_simple": "n_calls",
        "test_minimize_tnc38": "f38",  # Its limit of 200 calls counts on a gradient.
        "test_ncg": "funccalls",
        "test_ncg_hess": "funccalls",
        "test_ncg_hessp": "funccalls",
        "test_neldermead": "funccalls",
        "test_neldermead_limit": "default_iters",
        "test_nested_minimization": r"outer_res.x",  # x is 1e-18, and not exactly 0.
        "test_powell_limit": "default_iters",
        "test_solver_concordance": "allvecs",
    },
    "It needs a status code, a field, a refusal or a warning of one method.": {
        "test_args": "Invalid termination condition",
        "test_bounded_powell_outsidebounds": "DID NOT WARN",
        "test_bounds": "DID NOT RAISE",  # lm takes none.
        "test_callback_stopiteration": "status",
        "test_data_point_number_validation": "Optimal parameters not found",
        "test_dogleg_user_warning": "Maximum number",
        "test_f_target": "status",
        "test_full_output": "fjac",
        "test_gh20155_error_mentions_x0": "Initial guess",  # zolk moves it into the bounds.
        "test_gh20665_too_many_constraints": "DID NOT RAISE",
        "test_hessp": "Invalid termination condition",
        "test_l_bfgs_b_maxiter": "status",
        "test_list_of_problems": "Invalid termination condition",
        "test_minimize_warnings_gh1953": "DID NOT WARN",
        "test_ncg_negative_maxiter": "max_iter must",
        "test_neldermead_respect_fp": "float32",
        "test_pcov": "pcov_expected",  # lm gives up on all errors if one is undetermined.
        "test_powell": "direc",
        "test_respect_maxiter": "status",
        "test_runtime_warning": "DID NOT WARN",
        "test_warn_ignored_options": "DID NOT WARN",
        "test_warn_mixed_constraints": "DID NOT WARN",
    },
}
