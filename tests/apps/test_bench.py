import pytest


def test_every_part_reports_a_speed_and_what_it_timed_worked(run):
    outcome = run("bench --quick --json")
    assert outcome.status == 0
    assert outcome.json["cpu"] and outcome.json["compiler"]
    results = {result["name"]: result for result in outcome.json["results"]}
    assert {"bare FFTW DZT (floor)", "soft, plain NumPy", "flowgraph", "tx"} <= set(results)
    assert all(result["samples_per_second"] > 0 for result in results.values())
    errors = {name: r["error"] for name, r in results.items() if r["error_kind"]}
    assert any(name.startswith("stock OFDM") for name in errors)
    assert max(errors.values()) < 0.05, errors
    assert errors["flowgraph"] == pytest.approx(errors["array interface"])
