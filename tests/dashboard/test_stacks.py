"""A stack in an .npz file: from the form to its maps, and back to the form."""

import io

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.filling import fill, unfold
from tests.dashboard.pages import opened, ran


def test_a_stack_is_uploaded_and_fitted_again(form, run, server):
    x, rates, file = np.linspace(0, 4, 9), np.linspace(0.5, 1.5, 12).reshape(3, 4), io.BytesIO()
    stack = np.exp(-x[:, None, None] * rates) + np.random.default_rng(0).normal(0, 1e-3, (9, 3, 4))
    np.savez(file, x=x, y=stack, mask=rates < 1.3, k0=rates)
    upload = {"name": "stack.npz", "mimeType": "application/zip", "buffer": file.getvalue()}
    form.locator("input[type=file]").set_input_files(upload)
    expect(form.locator("#preview")).to_contain_text("NumPy arrays")
    form.locator("input[name=kind][value=batch]").check()
    unfold(form, "A stack of images")
    fill(form, {"Expression": "a*exp(-k*x)", "Axis": 0, "Maps of starts": "k = k0"})
    job, request = run()

    maps = np.load(io.BytesIO(server.client.get(f"/v1/jobs/{job['id']}/table.npz").content))
    np.testing.assert_allclose(maps["k"], np.where(rates < 1.3, rates, np.nan), atol=0.02)
    assert ran(server, opened(server, job))[1]["stack"] == request["stack"]
