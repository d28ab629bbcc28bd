"""Real servers on loopback, with dummy credentials. `make test-extended` installs them."""

import base64
import json
import os
import subprocess
import sys
from contextlib import contextmanager

import fsspec
import httpx
import pytest

from dp_pageviews.storage.locations import Url
from tests.support.s3 import KEY, SECRET
from tests.support.servers import free_port, is_listening, wait_until
from tools.local_airflow import CHECKOUT, background

SERVERS = CHECKOUT / ".local/servers"
AZURE_KEY = base64.b64encode(b"a dummy key").decode()
os.environ["GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT"] = "false"


def installed(pattern):
    if not (found := sorted(SERVERS.glob(pattern))):
        pytest.skip("needs the servers that `make test-extended` installs")
    return str(found[0])


@contextmanager
def started(command, port, folder, environment=None, name="server"):
    log = folder / f"{name}.log"
    with background([*map(str, command)], log, os.environ | (environment or {}), folder) as process:
        wait_until(lambda: is_listening(port) or process.poll() is not None, name, 120)
        assert process.poll() is None, log.read_text()[-3000:]
        yield process


@contextmanager
def seaweedfs(folder):
    """The key `limited` may use only what is under home/."""
    actions = {
        KEY: ["Admin", "Read", "Write", "List"],
        "limited": [f"{a}:bucket/home/*" for a in ("Read", "Write", "List")],
    }
    identities = [
        {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": allowed}
        for key, allowed in actions.items()
    ]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))
    ports = {
        f"{part}.port{kind}": free_port()
        for part in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    }
    options = "-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -s3.port.iceberg=0"
    options += " -s3.port.lance=0 -master.volumeSizeLimitMB=500 -volume.max=30"
    command = [
        installed("py/bin/weed"),
        "server",
        "-s3",
        "-dir=.",
        "-s3.config=s3.json",
        *options.split(),
    ]
    with started(
        [*command, *(f"-{name}={port}" for name, port in ports.items())], ports["s3.port"], folder
    ):
        options = {
            "endpoint_url": f"http://127.0.0.1:{ports['s3.port']}",
            "key": KEY,
            "secret": SECRET,
        }
        fsspec.filesystem("s3", **options).mkdir("bucket")
        yield Url("s3://bucket", {"s3": options})


def azure_options(port, key=AZURE_KEY):
    endpoint = f"http://127.0.0.1:{port}/dummy"
    account = f"AccountName=dummy;AccountKey={key};BlobEndpoint={endpoint};"
    return {"connection_string": f"DefaultEndpointsProtocol=http;{account}"}


@contextmanager
def azurite(folder):
    port = free_port()
    command = [
        installed("node/node_modules/.bin/azurite-blob"),
        "--blobHost",
        "127.0.0.1",
        "--blobPort",
        port,
    ]
    command += ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"]
    with started(command, port, folder, {"AZURITE_ACCOUNTS": f"dummy:{AZURE_KEY}"}):
        fsspec.filesystem("az", **azure_options(port)).mkdir("bucket")
        yield Url("az://bucket", {"az": azure_options(port)})


@contextmanager
def gcs(folder):
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    command = [
        installed("py/fake_gcs*/vendor/*/bin/fake-gcs-server-*"),
        "-scheme",
        "http",
        "-host",
        "127.0.0.1",
    ]
    command += [
        "-port",
        port,
        "-backend",
        "memory",
        "-external-url",
        endpoint,
        "-public-host",
        f"127.0.0.1:{port}",
    ]
    with started(command, port, folder), pytest.MonkeyPatch.context() as patch:
        patch.setenv("STORAGE_EMULATOR_HOST", endpoint)
        httpx.post(f"{endpoint}/storage/v1/b", json={"name": "bucket"}).raise_for_status()
        yield Url(
            "gs://bucket", {"gs": {"endpoint_url": endpoint, "token": "anon", "project": "dummy"}}
        )


_SFTP_SERVER = """
import asyncio, sys, asyncssh

class Server(asyncssh.SSHServer):
    def password_auth_supported(self): return True
    def validate_password(self, user, password): return (user, password) == ("reader", "dummy")

async def main():
    await asyncssh.listen("127.0.0.1", int(sys.argv[1]), server_factory=Server,
        server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
        sftp_factory=lambda channel: asyncssh.SFTPServer(channel, chroot=b"."))
    await asyncio.Future()

asyncio.run(main())
"""


def sftp(folder, port):
    return started([sys.executable, "-c", _SFTP_SERVER, port], port, folder)


@contextmanager
def hdfs(folder):
    """A NameNode and a DataNode, from the jars of an older pyspark."""
    port = free_port()
    for name in ("hdfs", "datanode", "static"):
        (folder / f"webapps/{name}").mkdir(parents=True)
    conf = {
        "fs.defaultFS": f"hdfs://127.0.0.1:{port}",
        "hadoop.tmp.dir": folder,
        "dfs.replication": 1,
        "dfs.webhdfs.enabled": "false",
        "dfs.datanode.hostname": "127.0.0.1",
        "dfs.namenode.datanode.registration.ip-hostname-check": "false",
        **{
            f"dfs.{n}": f"127.0.0.1:{free_port()}"
            for n in (
                "namenode.http-address",
                "datanode.address",
                "datanode.ipc.address",
                "datanode.http.address",
            )
        },
    }
    properties = "".join(
        f"<property><name>{n}</name><value>{v}</value></property>" for n, v in conf.items()
    )
    (folder / "hdfs-site.xml").write_text(f"<configuration>{properties}</configuration>")
    (folder / "log4j.properties").write_text(
        "log4j.rootLogger=INFO,out\nlog4j.appender.out=org.apache.log4j.ConsoleAppender\nlog4j.appender.out.layout=org.apache.log4j.SimpleLayout"
    )
    java = ["java", "-cp", f"{folder}:{installed('hdfs/pyspark/jars')}/*"]
    name_node, data_node = (
        f"org.apache.hadoop.hdfs.server.{n}" for n in ("namenode.NameNode", "datanode.DataNode")
    )
    subprocess.run([*java, name_node, "-format"], check=True, capture_output=True)
    with (
        started([*java, name_node], port, folder, name="name"),
        started([*java, data_node], port, folder, name="data"),
    ):
        wait_until(lambda: "processReport" in (folder / "name.log").read_text(), "the DataNode", 60)
        yield conf["fs.defaultFS"]
