import numpy as np
import pandas as pd
from scipy import special

import rankrl
from helpers import assert_mean
from rankrl.experiments import simulate_counts
from rankrl.experiments._studies import paper_sampler
from rankrl.experiments._studies.samplers import TRADE_OFF


def test_the_generative_process():
    drawn = [simulate_counts(2, 3, n=5, u=2, seed=seed) for seed in range(2000)]
    assert_mean([x.index[0] for x in drawn], 3)
    assert_mean([x.weights[1, 2] ** 2 for x in drawn], 1 / 6)
    assert {x.wins[2, 0, 1] + x.wins[2, 1, 0] for x in drawn} == {25}
    chances = np.array([special.expit(x.index * x.weights[:, 0] @ [1, -1]) for x in drawn])
    assert_mean((np.array([x.wins[0, 0, 1] for x in drawn]) - 25 * chances) * (chances - 0.5), 0)


def test_the_papers_sampler_fits_one_feature_but_not_a_trade_off():
    wins = np.array([[[0.0, 70, 90], [30, 0, 80], [10, 20, 0]]])
    expected = rankrl.rank_counts(wins).summary()["index"]
    np.testing.assert_allclose(
        paper_sampler.sample(wins, 20_000, 0)[0].mean(axis=0), expected, atol=0.05
    )
    firsts = [
        np.mean(paper_sampler.sample(TRADE_OFF, 5000, seed)[0][:, 0] > 0) for seed in range(8)
    ]
    assert min(firsts) < 0.05
    assert max(firsts) > 0.95


def test_reproduce_writes_every_table_and_figure(cli, tmp_path):
    code, out, _ = cli("reproduce", "--quick", "--workers", "1", "--out", tmp_path)
    assert code == 0
    assert "joint (simulated)" in out
    assert len(list(tmp_path.glob("*.csv"))) == 12
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert pd.read_csv(tmp_path / "recovery.csv")["median_spearman"].mean() > 0.9
    coverage = pd.read_csv(tmp_path / "calibration.csv").groupby("model")["cover_90"].mean()
    assert coverage["paper"] < 0.6 < 0.85 < coverage["calibrated"]
    assert "These plants are simulated" in (tmp_path / "application_joint.html").read_text()
