"""The verb, the five quick studies, and the rules that judge a claim."""

import json

import numpy as np
import pytest
from scipy.stats import ttest_1samp

from forecast import registry, workers
from forecast.api.reproduce import reproduce
from forecast.cli.main import main
from forecast.studies.claims import between, gain_of, positive
from forecast.studies.findings import Findings
from forecast.studies.page import study_page


@pytest.fixture
def as_on_a_cluster(monkeypatch):
    """Pickle each seed's work as Ray would, where it is installed, without starting a cluster."""
    try:
        from ray.cloudpickle import dumps, loads
    except ImportError:
        return
    monkeypatch.setattr(workers, "spread", lambda function, items: map(loads(dumps(function)), items))


@pytest.mark.usefixtures("as_on_a_cluster")
@pytest.mark.parametrize("study", registry.names("study"))
def test_a_quick_study_writes_its_claims_and_figures(study, tmp_path, capsys):
    assert main(["reproduce", f"study={study}", "quick=true", f"out={tmp_path}"]) == 0
    metrics, page = json.loads((tmp_path / "metrics.json").read_text()), (tmp_path / "report.html").read_text("utf-8")
    said = capsys.readouterr().out
    assert len(metrics["claims"]) >= 5
    for claim in metrics["claims"]:
        assert claim["name"] in said
        assert claim["paper"]
        assert np.isfinite(claim["measured"])
        assert claim["holds"] is (claim["reason"] == "")
    assert page.count("<img") == len(metrics["figures"]) >= 3
    assert metrics["study"]["workload"] in page
    assert "too small to judge" in page


def test_a_seed_fixes_the_findings():
    first, again, other = (reproduce("online", quick=True, seed=seed).to_frame() for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.realdata
def test_the_local_study_reads_movielens(real_data, tmp_path):
    assert (
        main(["reproduce", "study=local", "quick=true", f"data.path={real_data / 'ml-100k'}", f"out={tmp_path}"]) == 0
    )
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["study"]["workload"] == "MovieLens"
    assert {"similarity_by_age", "similarity_by_occupation"} <= set(metrics["figures"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "study=NAME"),
        (["study=swarn"], "swarm"),
        (["study=swarm", "study.seeds=1"], "study.seeds"),
        (["study=swarm", "network.capacity=3"], "fixes its own network.capacity"),
        (["study=swarm", "data.path=ml-100k"], "Only study=local"),
        (["study=local", "data=zipf"], "data=zipf"),
        (["study=local", "data.path=no-such-folder"], "no-such-folder"),
    ],
)
def test_bad_input_gets_one_message(arguments, message, tmp_path, capsys):
    assert main(["reproduce", *arguments, f"out={tmp_path / 'out'}"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_interval_is_students():
    samples = np.array([3.0, 5, 4, 9, 6])
    assert positive("", "", samples, "").interval == pytest.approx(tuple(ttest_1samp(samples, 0).confidence_interval()))


def test_a_claim_fails_when_it_is_too_small_or_too_uncertain_and_the_page_says_why():
    steady, noisy = np.array([8.9, 9, 9.1]), np.array([-20.0, 9, 38])
    claims = [
        gain_of("near", 10, steady, "unused"),
        gain_of("small", 12, steady, "It is short."),
        gain_of("noisy", 9, noisy, "It varies."),
        between("outside", 5, steady, (4, 6), "It is beyond."),
    ]
    assert [claim.holds for claim in claims] == [True, False, False, False]
    page = study_page(Findings("", "", "data", [0, 1, 2], False, [], claims, [])).html()
    assert "1 of 4 claims hold" in page
    assert "It varies." in page
    assert "unused" not in page
