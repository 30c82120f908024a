"""What every answer of one kind must look like."""


def finished(response):
    assert response.status_code == 200, response.text
    job = response.json()
    assert job["status"] == "finished", job
    return job


def accepted(response):
    assert response.status_code == 202, response.text
    job = response.json()
    assert response.headers["Location"] == address(job)
    return job


def run(client, body, route="fits", **arguments):
    return finished(client.post(f"/v1/{route}?wait=60", json=body, **arguments))


def address(job, part=None):
    return f"/v1/jobs/{job['id']}" + (f"/{part}" if part else "")


def read(client, job, part=None, **query):
    response = client.get(address(job, part), params=query)
    assert response.status_code == 200, response.text
    return response.json()


def values(result):
    return {name: estimate["value"] for name, estimate in result["parameters"].items()}


def problem(response, status):
    """The detail of an RFC 9457 error."""
    assert response.status_code == status, response.text[:1000]
    assert response.headers["Content-Type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == status
    assert document["request_id"] == response.headers["X-Request-Id"]
    assert ("errors" in document) == (status == 422)
    return document["detail"]


def faults(response):
    """The messages of a 422, by field."""
    problem(response, 422)
    return {error["field"]: error["message"] for error in response.json()["errors"]}
