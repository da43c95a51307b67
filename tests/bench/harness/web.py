"""nginx on loopback."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from .process import background, seconds_until


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def serving(root: Path) -> Iterator[str]:
    """Gives the URL of root."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    temporary = "".join(f"{kind}_temp_path {root}/{kind};" for kind in kinds)
    config = root / "nginx.conf"
    config.write_text(
        f"daemon off; master_process off; pid {root}/nginx.pid; events {{}}"
        f" http {{ {temporary} access_log off; sendfile on;"
        f" server {{ listen 127.0.0.1:{port}; root {root}; }} }}"
    )
    os.environ["no_proxy"] = "127.0.0.1"
    with background("nginx", "-e", "stderr", "-c", config):
        seconds_until(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}"
