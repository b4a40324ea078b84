import csv

from click.testing import CliRunner

from otfsod_cli.main import cli

PLOTS = ["nmse-alpha", "nmse-gamma", "nmse-delta-snr", "nmse-q-tilde", "ber-snr", "ber-q-tilde"]


def test_all_twelve_plots_are_drawn_with_the_papers_methods_and_ours(tmp_path):
    folder = tmp_path / "figures"
    result = CliRunner().invoke(cli, ["reproduce", str(folder), "--trials", "1", "--workers", "1"])
    assert result.exit_code == 0, result.output
    names = [f"scenario-{scenario}-{plot}" for scenario in "ab" for plot in PLOTS]
    assert {file.name for file in folder.iterdir()} == {
        name + suffix for name in names for suffix in (".png", ".csv")
    }
    for name in names:
        with open(folder / f"{name}.csv", newline="") as stream:
            rows = list(csv.DictReader(stream))
        for method in ("two-stage", "joint"):
            assert any(method in row["curve"] and row["trials"] == "1" for row in rows)
        assert all(float(row["mean"]) > 0.05 for row in rows if "embedded" in row["curve"])


def test_one_figure_is_drawn_by_its_number_in_the_paper(run, tmp_path):
    outcome = run("reproduce figures --figure 13 --trials 1 --workers 1")
    assert "Figure 13: Scenario B" in outcome.err
    assert {file.stem for file in (tmp_path / "figures").iterdir()} == {"scenario-b-ber-snr"}
    assert "not one of the paper's plots" in run("reproduce figures --figure 9").err
