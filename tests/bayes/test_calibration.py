import pandas as pd

from experiments import calibration, harness


def test_ranks_are_uniform_in_a_quick_run(tmp_path):
    assert harness.main("calibration", calibration.run, ["--quick", "--output", str(tmp_path)]) == 0
    uniformity = pd.read_csv(tmp_path / "uniformity.csv")
    assert uniformity.quantity.tolist() == ["scale", "shape", "q", "loglik"]
    assert uniformity.p_value.min() > 0.001
    assert pd.read_csv(tmp_path / "ranks.csv").q.between(0, 99).all()
