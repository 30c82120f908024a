import pytest

from fitq.solver.ode import integrator, system


@pytest.fixture
def interpreted(monkeypatch):
    """Nothing can be compiled. Gives the graphs that were refused."""
    refused = []
    monkeypatch.setattr(integrator, "compiled", refused.append)
    made = {}

    def uncached(self):
        if self not in made:
            made[self] = integrator.Integrator(self.lowered, len(self.dynamics.rates))
        return made[self]

    monkeypatch.setattr(system.System, "integrator", property(uncached))
    monkeypatch.setattr(system._LAST, "integration", None, raising=False)
    return refused
