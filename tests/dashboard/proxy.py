"""nginx on loopback, ending TLS in front of a server as the manual says a proxy should."""

import socket
import subprocess
from contextlib import contextmanager
from typing import NamedTuple

from tests.harness import Process, free_port

_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
_CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate certificate.pem;
        ssl_certificate_key key.pem;
        client_max_body_size 128m;
        location / {{
            proxy_pass {upstream};
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-Proto $scheme;
        }}
    }}
}}
"""
_NEW_CERTIFICATE = (
    "openssl req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=fitq "
    "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem"
)


class Proxy(NamedTuple):
    url: str
    certificate: str


@contextmanager
def tls_proxy(nginx, upstream, folder):
    port, configuration = free_port(), folder / "nginx.conf"
    subprocess.run(_NEW_CERTIFICATE.split(), cwd=folder, check=True, capture_output=True)
    temporary = " ".join(f"{name}_temp_path {name};" for name in _TEMPORARY)
    configuration.write_text(
        _CONFIGURATION.format(port=port, upstream=upstream, temporary=temporary)
    )
    process = Process([nginx, "-p", folder, "-c", configuration, "-e", "stderr"], folder / "log")
    try:
        process.wait_for(lambda: _is_listening(port), "it listened")
        yield Proxy(f"https://127.0.0.1:{port}", str(folder / "certificate.pem"))
    finally:
        process.kill()


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
