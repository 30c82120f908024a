import re
from pathlib import Path

import pytest

from fitq.service.settings import Settings, SettingsError
from fitq.service.store import Store


def test_variables_reach_the_settings_and_the_limits():
    settings = Settings.from_environment(
        {"FITQ_LEASE_SECONDS": "1.5", "FITQ_MAX_CURVES": "7", "FITQ_ALLOWED_HOSTS": "A.org, b"}
    )
    assert (settings.lease_seconds, settings.limits.curves) == (1.5, 7)
    assert settings.allowed_hosts == ("a.org", "b")


def test_an_empty_variable_is_an_unset_one():
    assert Settings.from_environment({"FITQ_RETENTION_DAYS": " "}) == Settings()
    assert Settings().retention_days is None


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("FITQ_LEASE_SECONDS", "0"),
        ("FITQ_LEASE_SECONDS", "nan"),
        ("FITQ_MAX_VALUES", "many"),
        ("FITQ_BROKER_URL", "redis://cache:port/0"),
        ("FITQ_BROKER_URL", "redis://cache/zero"),
        ("FITQ_BROKER_URL", "amqp://cache"),
        ("FITQ_WEBHOOK_HOSTS", "https://hooks.example.org"),
        ("FITQ_WEBHOOK_HOSTS", "*"),
        ("FITQ_WEBHOOK_HOSTS", "hooks.example.org:port"),
        ("FITQ_LOG_FORMAT", "xml"),
        ("FITQ_ALLOW_OPEN_ACCESS", "maybe"),
        ("FITQ_DEFAULT_TIME_LIMIT", "4000"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, text):
    with pytest.raises(SettingsError, match=name):
        Settings.from_environment({name: text})


def test_a_lower_cap_on_time_lowers_the_default_with_it():
    assert Settings.from_environment({"FITQ_MAX_TIME_LIMIT": "9"}).limits.default_time_limit == 9


def test_passwords_are_never_shown():
    with pytest.raises(SettingsError, match="FITQ_DATABASE_URL") as refusal:
        Settings.from_environment({"FITQ_DATABASE_URL": "mysql://me:hunter2@db/fitq"})
    settings = Settings(database_url="postgresql://me:hunter2@db/fitq?password=hunter2")
    assert "hunter2" not in f"{refusal.value} {settings} {Store(settings).database}"


def test_the_manual_lists_every_variable_and_its_default():
    root = Path(__file__).parents[2]
    rows = re.findall(
        r"^\| `(FITQ_\w+)` \| (.+?) \|", (root / "docs/operations.md").read_text(), re.M
    )
    read = re.findall(r'"(FITQ_\w+)":', (root / "service/settings.py").read_text())
    assert sorted(name for name, _ in rows) == sorted(read)
    literal = {name: text.strip("`") for name, text in rows if re.fullmatch(r"\d+|`.+`", text)}
    assert Settings.from_environment(literal) == Settings()
