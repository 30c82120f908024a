import json

from fitq.solver.catalogue import CATALOGUE, describe_catalogue


def test_the_listing_names_every_model(fitq):
    first_words = {line.split()[0] for line in fitq("models").stdout.splitlines() if line}
    assert first_words >= CATALOGUE.keys()


def test_every_model_is_described_with_its_parameters(fitq):
    for entry in describe_catalogue():
        text = fitq("models", entry["name"]).stdout
        for each in [*entry["parameters"], *entry["derived"]]:
            assert f"\n  {each['name']} " in text


def test_a_family_names_the_flag_that_sizes_it(fitq):
    assert "--degree" in fitq("models", "polynomial").stdout


def test_json_is_the_catalogue(fitq):
    assert json.loads(fitq("models", "--json").stdout) == {"items": describe_catalogue()}
    assert json.loads(fitq("models", "gaussian", "--json").stdout)["name"] == "gaussian"


def test_a_misspelt_name_gets_a_suggestion(fitq):
    done = fitq("models", "gausian")
    assert done.exit_code == 2
    assert "Did you mean 'gaussian'?" in done.stderr
