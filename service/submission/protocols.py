"""Protocols on a server: checked when they are saved, and found for the requests that name them."""

from typing import Any

from fitq.json_text import encode_json
from fitq.protocols import Fields, Protocol, for_other_data, for_the_solver, laid_over
from fitq.service.schemas.fields import load
from fitq.service.schemas.protocols import NewProtocolSchema, read_name, read_reference
from fitq.service.schemas.refusal import Invalid, Missing, NotAllowed, TooLarge
from fitq.service.schemas.requests import SPECS
from fitq.service.settings import Settings
from fitq.service.store import Caller, Job, JobKind, Store, StoredProtocol
from fitq.service.submission.webhooks import check_webhook
from fitq.solver.naming import quoted, suggest
from fitq.solver.problem.preview import check_without_data
from fitq.solver.request import Request
from fitq.tables import ReadOptions

MOST_BYTES = 2**16
_NEW = NewProtocolSchema()


class Protocols:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings

    def get(self, caller: Caller, name: str, version: int | None = None) -> StoredProtocol:
        if found := self._store.protocols.get(caller, name, version):
            return found
        known = {each.name: each.version for each in self._store.protocols.list(caller)}
        if name in known:
            raise Missing(f"{quoted(name)} has no version {version}. Its latest is {known[name]}.")
        raise Missing(f"There is no protocol {quoted(name)}. {suggest(name, known)}".strip())

    def save(
        self, caller: Caller, name: str, body: object, shared: bool | None = None
    ) -> tuple[StoredProtocol, bool]:
        """Check and store a protocol, and say whether its name is new."""
        if len(encode_json(body)) > MOST_BYTES:
            raise TooLarge(f"A protocol can have at most {MOST_BYTES:,} bytes.")
        if isinstance(body, dict) and isinstance(body.get("request"), dict):  # As a GET gave it.
            about = {key: body[key] for key in body.keys() - {"name", "version", "created_at"}}
            body = about.pop("request") | about
        old, request = self._store.protocols.get(caller, read_name(name)), load(_NEW, body)
        kind = request.pop("kind", JobKind.COMPARISON if "models" in request else JobKind.FIT)
        if shared is None:
            shared = request.get("shared", bool(old and old.shared and old.owner == caller.owner))
        if request.pop("shared", shared) != shared:
            raise Invalid.of("shared", "The query and the body differ in this. Give it once.")
        if shared and not caller.operator:
            raise NotAllowed("Only an operator's key can make a protocol shared.")
        if shared and "webhook" in request:
            raise Invalid.of("webhook", "In a shared protocol, this would hear of all keys' jobs.")
        self._check(kind, request)
        return self._store.protocols.save(caller, name, kind, request, bool(shared))

    def _check(self, kind: JobKind, request: Fields) -> None:
        load(SPECS[kind], request)
        ReadOptions(**request.get("file", {}))
        if "webhook" in request:
            check_webhook(request["webhook"], self._settings.webhook_hosts)
        parts = for_the_solver(request) | {"stack": None}  # A stack is read with its data.
        check_without_data(Request.from_dict(parts, self._settings.limits))

    def delete(self, caller: Caller, name: str) -> None:
        """Delete the caller's own. An operator may delete any shared one, whose key may be gone."""
        protocol = self.get(caller, read_name(name))
        if protocol.owner != caller.owner and not caller.operator:
            raise NotAllowed("Only an operator's key can delete a shared protocol.")
        self._store.protocols.delete(protocol)

    def applied(
        self, caller: Caller, kind: JobKind, body: Any, with_file: bool, key: str | None = None
    ) -> tuple[Any, Fields | None]:
        """Lay a request over the protocol that it names. Give that, and the name and version.

        A repeat with an idempotency `key` has its first job's, even if that has changed or gone.
        """
        if not isinstance(body, dict) or body.get("protocol") is None:
            return body, None
        name, version = read_reference(body["protocol"])
        earlier = None if key is None else self._store.jobs.with_key(caller, key)
        used = (earlier and earlier.job.protocol) or {}
        if is_repeat := used.get("name") == name and version in (None, used["version"]):
            version = used["version"]
        try:
            found = self.get(caller, name, version)
            protocol = Protocol(found.request, found.kind, name, found.version)
        except Missing as missing:
            if not (earlier and is_repeat):
                raise Invalid.of("protocol", str(missing)) from None
            protocol = Protocol(self._all_but_data(earlier.job), None, name, version)
        request = laid_over(protocol.base(kind, with_file), body | {"protocol": None})
        return request, {"name": name, "version": protocol.version}

    def _all_but_data(self, job: Job) -> Fields:
        contents = self._store.contents
        about = {"name": job.name, "tags": list(job.tags), "webhook": job.webhook}
        return (contents.spec(job) or {}) | about | {"file": contents.reading(job).get("file")}

    def of_job(self, job: Job) -> Fields:
        """Make a protocol of a job, without its name, tags and webhook."""
        stored = self._store.contents.request(job)
        if stored is None:
            raise Missing.job()
        sent = self._store.contents.reading(job)
        return for_other_data(job.kind.value, stored.request(self._settings.limits), sent)
