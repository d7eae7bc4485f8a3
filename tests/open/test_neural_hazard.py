import pandas as pd

from experiments import harness, neural_hazard


def test_a_network_recovers_the_bathtub_q_and_the_plan(tmp_path):
    arguments = ["--quick", "--output", str(tmp_path)]
    assert harness.main("neural_hazard", neural_hazard.run, arguments) == 0
    assert (tmp_path / "recovery.png").exists()
    (found,) = pd.read_csv(tmp_path / "fits.csv").itertuples()
    assert found.status == "converged"
    assert found.numbers > 200
    assert abs(found.q - 0.4) < 0.05
    assert found.hazard_error < 0.1
    assert found.extra_cost < 0.01
