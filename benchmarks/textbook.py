"""The peer of the service benchmark: Flask, one Celery task a fit calling `curve_fit`, an ORM.

It is what a tutorial would build, with every library at its defaults.
"""

import os
import uuid

import numpy as np
from celery import Celery
from flask import Flask, request
from scipy.optimize import curve_fit
from sqlalchemy import JSON, create_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

engine = create_engine(os.environ["TEXTBOOK_DATABASE_URL"])
celery = Celery("textbook", broker=os.environ["TEXTBOOK_BROKER_URL"])
app = Flask(__name__)


class Base(DeclarativeBase):
    pass


class Job(Base):
    __tablename__ = "textbook_jobs"

    id: Mapped[str] = mapped_column(primary_key=True)
    status: Mapped[str]
    request: Mapped[dict] = mapped_column(JSON)
    result: Mapped[dict | None] = mapped_column(JSON)


def peak(x, h, c, s, b):
    return h * np.exp(-0.5 * ((x - c) / s) ** 2) + b


@celery.task
def fit(job_id):
    with Session(engine) as session:
        job = session.get(Job, job_id)
        data, start = job.request["data"], job.request["parameters"]
        job.status = "running"
        session.commit()
        values, covariance = curve_fit(peak, data["x"], data["y"], [start[p] for p in "hcsb"])
        found = zip("hcsb", values, np.sqrt(np.diag(covariance)), strict=True)
        job.result = {"parameters": {p: {"value": v, "stderr": e} for p, v, e in found}}
        job.status = "finished"
        session.commit()


@app.post("/v1/fits")
def submit():
    job_id = uuid.uuid4().hex
    with Session(engine) as session:
        session.add(Job(id=job_id, status="queued", request=request.get_json()))
        session.commit()
    fit.delay(job_id)
    return {"id": job_id, "status": "queued"}, 202


@app.get("/v1/jobs/<job_id>")
def read(job_id):
    with Session(engine) as session:
        job = session.get_one(Job, job_id)
        return {"id": job.id, "status": job.status, "result": job.result}


if __name__ == "__main__":
    Base.metadata.create_all(engine)
