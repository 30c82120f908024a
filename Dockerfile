FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/fitq \
    && /opt/fitq/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home fitq && install -d -o fitq -m 700 /data
COPY --from=build /opt/fitq /opt/fitq
ENV PATH=/opt/fitq/bin:$PATH FITQ_DATA_DIR=/data
USER 10001
WORKDIR /home/fitq
EXPOSE 8000
CMD ["fitq", "serve", "--host", "0.0.0.0"]
