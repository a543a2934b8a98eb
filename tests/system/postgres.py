"""A real PostgreSQL server on loopback. Running it needs root."""

import shutil
from pathlib import Path

from support import free_port, run

PROGRAMS = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: int(path.parent.name))


class Postgres:
    def __init__(self, folder, standby_of=None):
        self.folder, self.port = Path(folder), free_port()
        self.url = f"postgres://postgres@localhost:{self.port}/postgres"
        shutil.chown(folder, "postgres")
        if standby_of:
            self.run(
                PROGRAMS / "pg_basebackup",
                "-d",
                standby_of.url,
                *["-D", "db", "-R", "-N", "-c", "fast"],
            )
        else:
            self.run(PROGRAMS / "initdb", "-D", "db", "--auth", "trust", "--no-sync")

    def run(self, *command):
        return run(*command, cwd=self.folder, user="postgres", group="postgres", extra_groups=[])

    def start(self, *settings):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder}"
        options += "".join(f" -c {setting}" for setting in settings)
        self.run(PROGRAMS / "pg_ctl", "-D", "db", "-l", "log", "-o", options, "start")

    def crash(self):
        self.run(PROGRAMS / "pg_ctl", "-D", "db", "-m", "immediate", "stop")

    def promote(self):
        self.run(PROGRAMS / "pg_ctl", "-D", "db", "promote")

    def sql(self, text):
        return run("psql", self.url, "-Atc", text)

    def flags(self, query="", url=None):
        blobs = f"file://{self.folder}/blobs"
        return ["--database-url", f"{url or self.url}?{query}", "--blob-url", blobs]

    def authority(self, name):
        new = f"req -x509 -nodes -newkey rsa:2048 -keyout {name}.key -out {name}.crt"
        self.run("openssl", *new.split(), "-subj", f"/CN={name}")
        return self.folder / f"{name}.crt"

    def start_with_tls(self, authority, host):
        """Without a host it follows PostgreSQL's manual, which gives a certificate of version 1."""
        request = "req -new -nodes -keyout db/server.key -out server.csr -subj /CN=localhost"
        sign = f"x509 -req -in server.csr -CA {authority}.crt -CAkey {authority}.key"
        if host:
            request += f" -addext subjectAltName=DNS:{host}"
            sign += " -copy_extensions copy"
        self.run("openssl", *request.split())
        self.run("openssl", *sign.split(), "-out", "db/server.crt")
        self.start("ssl=on")
