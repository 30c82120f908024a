"""Rewrite every stored job in the form of 0.2.0, so that no other code need know the older ones.

`fitq.upgrade` has what a database shares with saved results. Jobs from before migration 0002 have
no record of what their requests meant, so they are planned here, once.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
import orjson
import sqlalchemy as sa
from alembic import op

from fitq.service.store.codec import Arrays, pack_arrays, unpack_arrays
from fitq.service.store.intake import fingerprint
from fitq.solver.errors import InputError
from fitq.solver.jobs import plan_job
from fitq.solver.limits import NO_LIMITS
from fitq.solver.request import Request
from fitq.upgrade import (
    OLD_CONVENTIONS,
    OLD_DEFAULTS,
    Json,
    stated_roles,
    upgraded_fit,
    upgraded_request,
)

revision = "0003"
down_revision = "0002"

_FIRST_NAME = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\w+\s*\(|`([^`]+)`|([^\W\d]\w*)"
)
"""A number or a call, or else in one of the groups a name."""
_UNDETERMINED = 2 | 4 | 16 | 512
"""The marks not_identifiable, poorly_determined, at_bound and ambiguous."""
_NAMES_OF_PARTS = ("parameter_names", "derived_names")


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        # Planning a large job can take longer than a transaction may otherwise pause.
        op.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
    op.add_column("jobs", sa.Column("data_from", sa.Text))
    _add_protocols()
    with op.batch_alter_table("requests") as requests:
        requests.alter_column("resolved", server_default=None)
    for (seq,) in _run("SELECT job FROM requests ORDER BY job").all():
        job = _run("SELECT * FROM jobs JOIN requests ON job = seq WHERE seq = :seq", seq=seq).one()
        _rewrite_request(job)
        for (start,) in _run("SELECT start FROM outputs WHERE job = :seq", seq=seq).all():
            _rewrite_output(job, start)


def _add_protocols() -> None:
    op.create_table(
        "protocols",
        sa.Column("owner", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("shared", sa.Boolean, nullable=False),
        sa.Column("latest", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("request", sa.LargeBinary),
    )
    op.create_index("protocols_latest", "protocols", ["latest", "name"])
    op.add_column("requests", sa.Column("reading", sa.LargeBinary))
    op.add_column("jobs", sa.Column("protocol", sa.Text))
    op.add_column("jobs", sa.Column("protocol_version", sa.Integer))
    columns, some = ["protocol", "owner", "status", "kind", "seq"], sa.text("protocol IS NOT NULL")
    op.create_index("jobs_by_protocol", "jobs", columns, postgresql_where=some, sqlite_where=some)


def _run(statement: str, **values: Any) -> Any:
    return op.get_bind().execute(sa.text(statement), values)


def _rewrite_request(job: Any) -> None:
    sent, data, stored = orjson.loads(job.spec), unpack_arrays(job.data), orjson.loads(job.resolved)
    spec, record = sent, dict(stored.get("resolved", ()))
    if stored["rules"] == 1:
        spec, record = _of_first_release(job.kind, sent, data)
    spec = upgraded_request(spec, record, data)
    _run(
        "UPDATE requests SET spec = :spec, resolved = :resolved WHERE job = :seq",
        spec=orjson.dumps(spec),
        resolved=orjson.dumps({"resolved": list((record | OLD_CONVENTIONS).items())}).decode(),
        seq=job.seq,
    )
    if job.fingerprint:
        # A retry with an idempotency key sends the stored request, which is now the upgraded one.
        specs = [_normal(each) for each in (spec, *_spellings(sent))]
        about = job.name, orjson.loads(job.tags), job.webhook
        digests = " ".join(dict.fromkeys(fingerprint(job.kind, s, data, *about) for s in specs))
        _run("UPDATE jobs SET fingerprint = :new WHERE seq = :seq", new=digests, seq=job.seq)


def _spellings(spec: Json) -> Iterator[Json]:
    """Give all that the client may have sent: an option at its default was not stored."""
    for count in range(len(OLD_DEFAULTS) + 1):
        for stated in combinations(OLD_DEFAULTS.items(), count):
            yield spec | {"options": dict(stated) | spec.get("options", {})}


def _normal(spec: Json) -> Json:
    with suppress(InputError):
        return Request.from_dict(spec, NO_LIMITS, {"resolved": []}).spec()
    return spec


def _rewrite_output(job: Any, start: int) -> None:
    this, place = "WHERE job = :seq AND start = :start", {"seq": job.seq, "start": start}
    if job.kind == "batch" and start >= 0:
        part = _run(f"SELECT arrays, history FROM outputs {this}", **place).one()
        arrays, history = _part(unpack_arrays(part.arrays)), _history(unpack_arrays(part.history))
        new = {"arrays": pack_arrays(arrays), "history": pack_arrays(history)}
        _run(f"UPDATE outputs SET arrays = :arrays, history = :history {this}", **new, **place)
    elif job.kind != "batch" and (
        old := _run(f"SELECT result FROM outputs {this}", **place).scalar()
    ):
        result = orjson.loads(old)
        result = {"tests": []} | result if "ranking" in result else upgraded_fit(result)
        _run(f"UPDATE outputs SET result = :result {this}", result=orjson.dumps(result), **place)


def _part(stored: Arrays) -> Arrays:
    """Give each array of a batch's part a row for each curve: one row stood for all that agreed."""
    count = len(stored["rss"])
    arrays = {
        name: each.repeat(count, axis=0) if len(each) == 1 and name not in _NAMES_OF_PARTS else each
        for name, each in ({"values": stored["x"]} | stored).items()
    }
    values, unset = arrays["values"], arrays["marks"].astype(np.uint32) & _UNDETERMINED > 0
    # A part does not say which of its quantities are free, but those have the values of x.
    unset = ((values[:, :, None] == arrays["x"][:, None]) & unset[:, None]).any(axis=2)
    added = {
        "alternatives": np.empty((count, 0, values.shape[1] + 1)),
        "classical_errors": arrays["errors"],
        "degrees": np.full(values.shape, np.inf),
        "determined": ~unset & np.isfinite(values) & (arrays["concerns"][:, None] & 1 == 0),
        "noise_found": np.zeros(count, dtype=np.uint8),
        "misfit": np.full(count, np.nan),
    }
    return added | arrays | {name: arrays[name].astype(np.uint32) for name in ("concerns", "marks")}


def _history(stored: Arrays) -> Arrays:
    """The first release kept every trial, where later ones keep those that were not taken."""
    if "history_trial" not in stored or "history_untaken_rows" in stored:
        return stored
    trial = stored["history_trial"]
    rows = np.flatnonzero((trial != stored["history_parameters"]).any(axis=1))
    return stored | {"history_trial": trial[rows], "history_untaken_rows": rows.astype(np.int32)}


def _of_first_release(kind: str, sent: Json, data: Arrays) -> tuple[Json, Json]:
    """Give the request in today's language, and the record of what it meant."""
    models = [_texts(each, data) for each in sent.get("models") or [sent.get("model", {})]]
    given = sent.get("parameters", {})
    ties = [each["expression"] for each in given.values() if "expression" in each]
    reread = _reread([text for texts in models for text in texts], ties, data)
    parameters = given | {name: {} for name in reread if name not in given}
    spec = sent | ({"parameters": parameters} if parameters else {})
    roles = [_first_roles(kind, sent, texts, data) for texts in models]
    body = spec | {"data": data, "columns": stated_roles(roles, data) | sent.get("columns", {})}
    record = {}
    # A job that cannot be planned must not stop the upgrade. Reading it gives the reason.
    with suppress(InputError):
        request = Request.from_dict(body, NO_LIMITS, {"resolved": []})
        plan_job(kind, request)
        record = {key: _as_first_read(each) for key, each in request.resolved()["resolved"]}
    if _has_residuals(sent):
        record["residual_sign"] = -1
    if "loss" in sent.get("options", {}):
        record["loss_degrees"] = 1.0
    return spec, record


def _has_residuals(spec: Json) -> bool:
    return isinstance(spec.get("model"), dict) and "residuals" in spec["model"]


def _texts(model: str | Json, data: Arrays) -> Sequence[str]:
    """Give a model's expression or residuals. A model of the catalogue has none."""
    if isinstance(model, dict):
        return [model["expression"]] if "expression" in model else model.get("residuals", [])
    words = re.findall(r"\w+", model)
    is_name = len(words) == 1 or not any(word == "x" or word in data for word in words)
    return [] if is_name and re.fullmatch(r"[\w -]+", model.strip()) else [model]


def _names(texts: Sequence[str]) -> list[str]:
    found = (quoted or plain for text in texts for quoted, plain in _FIRST_NAME.findall(text))
    return list(dict.fromkeys(filter(None, found)))


def _reread(texts: Sequence[str], ties: Sequence[str], data: Arrays) -> list[str]:
    """List the parameters that would now be constants, roles, products or other parameters."""
    in_model = [name for name in _names(texts) if name not in (*data, "x", "y")]
    names = [name for name in (*in_model, *_names(ties)) if name != "pi" and "[" not in name]
    plain = all(map(str.isascii, (*names, *data)))
    return [name for name in names if name in ("e", "X", "Y") or not plain]


def _first_roles(kind: str, spec: Json, texts: Sequence[str], data: Arrays) -> Json:
    """Give the columns of each role as the first release chose them: by name, and then in order."""
    given = {role: np.atleast_1d(names).tolist() for role, names in spec.get("columns", {}).items()}
    roles = {role: [_called(n, data) or n for n in names] for role, names in given.items()}
    named, used = {n for names in roles.values() for n in names}, data.keys() & _names(texts)
    for role in {"x", "y", "sigma", "weight", "group"} - given.keys():
        own = _called(role, [name for name in data if name not in named])
        rivalled = role in ("sigma", "weight") and given.keys() & {"sigma", "weight"}
        if own and (role in ("x", "y") or not (own in used or len(data) <= 2 or rivalled)):
            roles[role] = [own]
    empty = [role for role in _wanted(spec, texts, data) if role not in roles]
    spare = [name for name in data if name not in used.union(*roles.values())]
    if len(spare) > len(empty):
        spare = [name for name in spare if not _is_aside(data[name], kind)]
    if len(spare) == len(empty):
        spare.sort(key=lambda name: data[name].dtype.kind != "M")
        return roles | {role: [name] for role, name in zip(empty, spare, strict=True)}
    return roles | {"y": spare} if empty == ["y"] else roles


def _wanted(spec: Json, texts: Sequence[str], data: Arrays) -> list[str]:
    """List the roles that a model cannot do without."""
    if not texts:
        return ["y"] if _called("x1", data) and _called("x2", data) else ["x", "y"]
    if _has_residuals(spec):
        names = _names(texts)
        return [] if data.keys() & names else [role for role in ("x", "y") if role in names]
    *left, right = re.split(r"(?<![<>=!])=(?!=)(?=[^`]*(?:`[^`]*`[^`]*)*$)", texts[0])
    return ["x"] * (not data.keys() & _names([right])) + ["y"] * ("y" in _names(left or ["y"]))


def _called(name: str, columns: Any) -> str | None:
    found = [each for each in columns if each.strip().casefold() == name.casefold()]
    return name if name in columns else found[0] if len(found) == 1 else None


def _is_aside(column: Any, kind: str) -> bool:
    """Say whether a column is empty, or one of remarks."""
    if column.dtype.kind != "O":
        return bool(np.isnan(column).all())
    remarks = [cell for cell in column.tolist() if cell]
    labels = kind == "batch" and len(remarks) == len(column)
    return not labels and not any(map(str.isdigit, "".join(remarks)))


def _as_first_read(entry: Any) -> Any:
    """Take from a resolved model what the first release did not report."""
    if not (isinstance(entry, dict) and "roles" in entry):
        return entry
    derived = [each for each in entry["derived"] if entry["catalogue"] and each[0] != "log_K"]
    return entry | {"reading": None, "potencies": [], "call_bounds": [], "derived": derived}
