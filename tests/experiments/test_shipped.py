"""Packing results, and the figures that are taken from them."""

import pandas as pd
import pytest

import krigbench as kb
from krigbench.plugin import Context
from krigbench_experiments.benchmarks import shipped
from krigbench_experiments.results._pack import TABLE, pack, record_of


def swept(folder, method, errors, versions="{}"):
    """`errors` holds a list over the seeds for each setting."""
    rows = [
        {"predictor": method.split()[0], "method": method, "setting": setting, "n": 9, "seed": seed}
        | {"problem.part": part, "status": "ok", "nrmspe": error, "rmspe": error}
        | {"interval_score": error, "coverage95": 0.9, "fit_seconds": 1}
        for part in ("held_out", "tuning")
        for setting, found in zip((f"{part} a", f"{part} b"), errors, strict=True)
        for seed, error in enumerate(found)
    ]
    (folder / ".hydra").mkdir(parents=True)
    pd.DataFrame(rows).to_csv(folder / "results.csv", index=False)
    record = f"{{task: fit, command: run {method}, platform: any, versions: {versions}}}"
    (folder / ".hydra/provenance.yaml").write_text(record)
    return folder


def test_one_method_is_packed_again_and_meets_each_peer_on_their_common_seeds(
    tmp_path, monkeypatch
):
    sweeps = [
        swept(tmp_path / "1", "auto", [[7, 7, 7], [7, 7, 7]]),
        swept(tmp_path / "2", "smt", [[4], [1]], "{smt: '2.15'}"),
        swept(tmp_path / "3", "robust noise=estimate", [[2, 200], [4, 4]]),
        swept(tmp_path / "4", "ok", [[0.1, 0.1], [0.1, 0.1]]),  # no peer
        swept(tmp_path / "5", "auto", [[1, 100], [2, 2]]),
    ]
    for name in ("simulators", "functions"):
        for folder in sweeps:
            pack(folder, tmp_path / name)
    record = record_of(tmp_path / "functions")
    assert record["versions"] == {"smt": "2.15"} and record["command"].count("run auto") == 1
    assert len(pd.read_csv(tmp_path / "functions" / TABLE)) == 28
    monkeypatch.setattr(shipped, "HOME", tmp_path)
    mean, worst, *_ = shipped.shipped(Context()).checks
    # On a it has half the error of robust, and on b twice that of SMT.
    assert (mean.ours, worst.ours) == pytest.approx((1, 2)) and worst.remark == "held_out b, n = 9"


def test_the_shipped_results_hold_every_peer_and_join_a_new_trial(tmp_path):
    for name, settings in (("simulators", 61), ("functions", 32)):
        frame = pd.read_csv(shipped.HOME / name / TABLE)
        peers = {"smt", "libkriging", "egobox", "openturns", "sklearn", "botorch"}
        assert {"auto", "robust noise=estimate", *peers} <= set(frame["method"])
        assert frame["setting"].nunique() == settings
        assert {"smt", "botorch", "openturns"} <= record_of(shipped.HOME / name)["versions"].keys()
    keys = {"problem": "branin", "design": "lhs", "tracking": {"enabled": False}}
    assert kb.sweep(**keys, n_jobs=1, out=tmp_path)["data"][0] in set(frame["data"])
