"""A figure for a paper: its labels, size, means and residuals."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

import fitq
from fitq.service.cli import main

X = np.repeat([1.0, 2, 4, 8, 16], 3)
Y = 5 * X / (3 + X) + np.tile([-0.1, 0.02, 0.08], 5)
MODEL = "V*x/(K + x)"
LABELS = {"x_label": "Substrate / µM", "y_label": "Rate, $5 a $run"}


def drawn(result, path, **choices):
    result.save(path / "figure.svg", **choices)
    return (path / "figure.svg").read_text()


def millimetres(figure):
    sides = re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', figure).groups()
    return [round(float(side) / 72 * 25.4, 1) for side in sides]


def test_the_command_and_the_library_draw_the_same_figure(tmp_path):
    fit = fitq.fit(MODEL, X, Y)
    usual = drawn(fit, tmp_path)
    choices = LABELS | {"width": 85, "height": 60, "residuals": False, "title": False}
    figure = drawn(fit, tmp_path, means=True, **choices)
    assert millimetres(figure) == [85, 60]
    assert all(f">{label}<" in figure for label in LABELS.values())
    assert [(word in usual, word in figure) for word in ("Residual", MODEL)] == [(True, False)] * 2
    assert figure != drawn(fit, tmp_path, **choices)

    np.savetxt(tmp_path / "rates.csv", np.c_[X, Y], delimiter=",", header="x,y", comments="")
    flags = ["--x-label", LABELS["x_label"], "--y-label", LABELS["y_label"], "--means"]
    flags += ["--width", "85", "--height", "60", "--no-residuals", "--no-title", "-m", MODEL]
    plot = tmp_path / "command.svg"
    ran = CliRunner().invoke(
        main, ["fit", str(tmp_path / "rates.csv"), *flags, "--plot", str(plot)]
    )
    assert (ran.exit_code, plot.read_text()) == (0, figure)


def test_a_batch_and_a_comparison_take_labels_and_a_size(tmp_path):
    for result in (fitq.fit_batch(MODEL, X, [Y, 2 * Y]), fitq.compare([MODEL, "a + b*x"], X, Y)):
        figure = drawn(result, tmp_path, width=170, **LABELS)
        assert millimetres(figure)[0] == 170
        assert all(label in figure for label in LABELS.values())
        assert "Other variables" not in figure
        with pytest.raises(fitq.InputError, match="one fit"):
            drawn(result, tmp_path, residuals=True)


@pytest.mark.parametrize(
    ("name", "choice"), [("a.svg", {"width": 3.5}), ("a.pdf", {"width": 85}), ("a.csv", LABELS)]
)
def test_a_choice_that_cannot_be_met_is_refused(tmp_path, name, choice):
    with pytest.raises(fitq.InputError, match=next(iter(choice))):
        fitq.fit(MODEL, X, Y).save(tmp_path / name, **choice)
