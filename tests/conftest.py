import gc
import os
from pathlib import Path

import jax
import pytest

import jaxrepair as jrp
from jaxrepair._compatibility import enable_x64
from jaxrepair._compiling import compile_quickly

# Test workers share compiled programs, and never touch the user's own cache.
os.environ.setdefault("JAXREPAIR_CACHE", str(Path(__file__).parent.parent / ".cache" / "jax"))
jrp.enable_compilation_cache()
compile_quickly()
# Tracing makes objects by the million that stay alive, and each search for garbage visits them all.
gc.set_threshold(200_000)

# Each of these compiles large programs of its own for a variant of what other tests cover.
# `make test` leaves them out to stay short, and `make test-all` runs them.
SLOW = (
    "test_a_dask_cluster_gives_the_same_results_though_a_worker_dies",
    "test_proschan_is_healthy_with_defaults",
    "test_ranks_are_uniform_in_a_quick_run",
    "test_the_origin_of_a_covariate_has_no_effect",
    "test_the_mean_function_has_a_gradient_in_many_weights",
    "test_reverse_mode_shares_the_elasticity_of_the_scale_among_the_weights",
    "test_wara_transformations.py::test_gradients_match_finite_differences",
    "experiments/test_sensitivity.py",
    "test_examples_run[flexible]",
    "test_own_rates_follow_quadrature",
    "core/test_far_covariates.py",
    "bayes/test_many_parameters.py",
    "test_amc_car[ar",
    "test_amc_car[geometric",
    "test_the_approximation_matches_the_published_configuration",
    "test_counts_with_a_frailty",
    "test_fits_abreast_equal_fits_in_turn",
    "test_a_long_life_with_a_frailty_is_planned_on_a_budget",
    "test_own_dynamics_get_a_fit_a_posterior_and_forecasts",
    "test_a_large_penalised_fit_has_the_right_derivative",
    "test_it_recovers_a_bathtub_and_its_plan",
    "test_simulate_fit_save_and_load[bathtub]",
    "test_a_key_is_a_seed_whether_typed_or_raw[superposition.approximate]",
    "test_a_network_recovers_the_bathtub_q_and_the_plan",
    "test_all_tables_and_figures_are_written",
    "test_the_likelihood_and_nonparametric_periods",
    "test_the_grid_agrees_with_independent_fits",
    "test_a_quick_run_judges_the_advice_under_every_truth",
    *(
        f"test_best_maximum_of_hard_histories[{name}]"
        for name in ("ari:1", "ari:inf", "gamma", "loglogistic", "lognormal", "loglinear")
    ),
    *(
        f"test_simulate_fit_save_and_load[{name}]"
        for name in ("gamma", "loglogistic", "lognormal", "loglinear", "mixture", "shifted-weibull")
    ),
)


def pytest_collection_modifyitems(items):
    for item in items:
        if any(name in item.nodeid for name in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Linux allows a process 65,530 mapped areas, and XLA crashes if a program finds none left."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    """For tests that use jit, vmap or grad themselves. The rest run in JAX's default."""
    with enable_x64(True):
        yield


@pytest.fixture(scope="session")
def public_file():
    """The path of a data set that may not be redistributed, by name; skips if it is absent."""

    def find(name):
        folder = os.environ.get("JAXREPAIR_DATA")
        if not folder or not (Path(folder) / f"{name}.csv").exists():
            pytest.skip(f"set JAXREPAIR_DATA to a folder that holds {name}.csv")
        return Path(folder) / f"{name}.csv"

    return find


@pytest.fixture(scope="session")
def public_data(public_file):
    return lambda name, **options: jrp.read(public_file(name), **options)


@pytest.fixture
def command(capsys):
    """Run the command line in this process; gives its exit code, output and error output."""
    from jaxrepair.cli.main import main

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return (code, *capsys.readouterr())

    return run
