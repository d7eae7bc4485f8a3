import pandas as pd

from experiments import harness, likelihood_ratio, observation


def test_a_late_log_is_doubted_and_analysed(tmp_path):
    assert harness.main("observation", observation.run, ["--quick", "--output", str(tmp_path)]) == 0
    cases = pd.read_csv(tmp_path / "cases.csv", index_col="log")
    assert cases.loc["late", "silent-start"] == 1
    assert cases.rising.tolist() == [0]


def test_the_large_sample_law_rejects_minimal_repair_too_often(tmp_path):
    options = ["--quick", "--output", str(tmp_path)]
    assert harness.main("likelihood_ratio", likelihood_ratio.run, options) == 0
    # Three standard errors above 5%, for the quick setting's 100 data sets.
    assert pd.read_csv(tmp_path / "sizes.csv").loc[0, "30 of 1"] > 0.115
