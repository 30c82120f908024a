"""The manual's three whole jobs, run as it writes them, against SciPy on the same files."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import interpolate, optimize, stats

from tests.reports.reading import excel_rows, pdf_pages

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture
def manual(fitq, tmp_path):
    """Run the manual's command for an example, and give its output and the example's columns."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    page = (ROOT / "docs/command-line.md").read_text().replace("\\\n", "")

    def run(name):
        (command,) = re.findall(rf"^fitq \w+ examples/{name} .*", page, re.MULTILINE)
        done = fitq(*shlex.split(command)[1:])
        assert done.exit_code == 0, done.output
        columns = np.loadtxt(ROOT / "examples" / name, delimiter=",", skiprows=1, encoding="utf-8")
        return " ".join(done.stdout.split()), columns.T

    return run


def logistic(x, bottom, top, log_ec50, hill):
    return bottom + (top - bottom) / (1 + (10**log_ec50 / x) ** hill)


def test_a_plate_gives_potencies_and_a_pdf(manual, tmp_path):
    _, (dose, *wells, high, low) = manual("plate.csv")
    rows = excel_rows((tmp_path / "potencies.csv").read_bytes())
    labels = [f"cpd{number:02}" for number in range(1, 17)]
    assert [row["label"] for row in rows] == labels
    percents = (100 * (wells - low.mean()) / (high.mean() - low.mean())).reshape(16, -1)
    for row, y in zip(rows, percents, strict=True):
        if y.min() > 80:
            assert (row["verdict"], row["ec50"]) in (("doubtful", ""), ("failed", ""))
            continue
        best, covariance = optimize.curve_fit(logistic, np.tile(dose, 2), y, (0, 100, -1.0, -1))
        reach = stats.t.ppf(0.975, 16) * np.sqrt(covariance[2, 2]) * np.array([0, -1, 1])
        found = [float(row[f"ec50{part}"]) for part in ("", "_lower", "_upper")]
        classical = 10 ** (best[2] + reach)
        if row["noise_found"]:
            assert found[0] == pytest.approx(classical[0], rel=1e-3)
            assert found[1] < classical[1] < classical[2] < found[2]
        else:
            assert found == pytest.approx(classical, rel=1e-3)
    assert sum(row["noise_found"] != "" for row in rows) <= 1
    assert sum(row["ec50"] == "" for row in rows) == 2
    pages = pdf_pages((tmp_path / "plate.pdf").read_bytes())
    assert all(label in pages[0] and label in pages[-1] for label in labels)
    assert "the mean of 'vehicle'" in pages[0]


def test_a_spectrum_gives_a_table_of_peaks_with_areas(manual, tmp_path):
    report, (x, y) = manual("spectrum.csv")
    basis = interpolate.BSpline.design_matrix(x, 600 + 260 * np.arange(-3.0, 9), 3)

    def peaks(x, *values):
        areas, centres, widths = np.reshape(values[8:], (7, 3)).T
        return basis @ values[:8] + stats.norm.pdf(x[:, None], centres, widths) @ areas

    centres = (785, 1003, 1270, 1325, 1450, 1605, 1655)
    start = [each for centre in centres for each in (3e4, centre, 12)]
    best, covariance = optimize.curve_fit(peaks, x, y, [900] * 8 + start)
    rows = {row["name"]: row for row in excel_rows((tmp_path / "peaks.csv").read_bytes())}
    areas = [row for name, row in rows.items() if name.startswith("area")]
    assert "1 785.023 907.4 21.23 20510 130 20260 to 20760" in report
    assert [float(row["value"]) for row in areas] == pytest.approx(best[8::3], rel=1e-5)
    errors = np.sqrt(np.diag(covariance))[8::3]
    assert [float(row["stderr"]) for row in areas] == pytest.approx(errors, rel=1e-3)
    assert report.startswith("Good fit")


def test_two_curves_give_a_p_value_for_their_ec50s(manual):
    report, (dose, *replicates) = manual("two-curves.csv")
    x, y, treated = np.tile(dose, 6), np.concatenate(replicates), np.repeat([0, 1], 3 * len(dose))

    def rss(start):
        def residuals(p):
            shift = np.array([p[4], p[5], p[7:].sum(), p[6]])
            return logistic(x, *(p[:4, None] + shift[:, None] * treated)) - y

        return 2 * optimize.least_squares(residuals, start).cost

    start = [0, 100, 2, 1, 0, 0, 0]
    shared, separate, dof = rss(start), rss([*start, 0]), len(y) - 8
    f = (shared - separate) / (separate / dof)
    outcome = f"F(1, {dof}) = {f:.4g}, p = {stats.f.sf(f, 1, dof):.2g}."
    assert f"The data show that ec50 differs between the groups: {outcome}" in report
