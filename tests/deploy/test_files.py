"""What can be checked of the deployment files without a container engine, a cluster or a running systemd."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tailcast.streamer.config.loading import load_config
from tailcast.version import __version__
from tests.harness.daemon import COMMAND
from tests.harness.reference import ROOT
from tests.harness.series import price_lines
from tests.harness.site import TOKEN, connect, prepare

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
KUBERNETES = {item["kind"]: item for item in yaml.safe_load_all((DEPLOY / "kubernetes" / "tailcast.yaml").read_text())}
POD = KUBERNETES["StatefulSet"]["spec"]["template"]["spec"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
IMAGE = f"tailcast:{__version__}"


def instructions(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def test_the_image_is_built_from_files_that_its_context_has_and_runs_as_the_pods_user():
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = [source for line in instructions("COPY") if "--from" not in line for source in line.split()[:-1]]
    assert sorted(copied) == sorted(allowed)
    assert all((ROOT / source).exists() for source in copied)
    assert set(copied) >= {PROJECT["readme"], *PROJECT["license-files"]}
    user = POD["securityContext"]
    assert instructions("USER") == [f"{user['runAsUser']}:{user['runAsGroup']}"] != ["0:0"]


def test_kernels_that_the_image_compiles_serve_a_daemon_that_passes_its_checks(tmp_path, daemon, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setenv("TAILCAST_TOKEN", TOKEN)
    subprocess.run([sys.executable, DEPLOY / "docker" / "compile_kernels.py", "ewma"], check=True)
    running = daemon("run", prepare(tmp_path, price_lines(30)))
    with connect(url := running.wait_for_event("serving")["url"], auth=("", TOKEN)) as client:
        running.wait_until(lambda: client.get("/api/forecasts").json()["forecasts"], "forecasts")
        assert client.get("/api/status").json()["compiled"] == 0
    (container,) = POD["containers"]
    assert [running.get(container[key]["httpGet"]["path"])[0] for key in container if "Probe" in key] == [200] * 3

    _, *check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    check = [sys.executable, *(part.replace("8080", url.rpartition(":")[2]) for part in check)]
    assert subprocess.run(check).returncode == 0
    assert running.terminate() == 0
    assert subprocess.run(check, capture_output=True).returncode == 1


def test_the_compose_file_fits_its_schema_and_its_parts_find_each_other():
    schema = [COMMAND.with_name("check-jsonschema"), "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*schema, DEPLOY / "compose.yaml"], check=True)
    services = COMPOSE["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).is_file()
    config = load_config(DEPLOY / "docker" / "tailcast.toml")
    assert f"INSIDE://{config.kafka.brokers[0]}" in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert (services["tailcast"]["image"], [str(config.state)]) == (IMAGE, instructions("VOLUME"))
    (job,) = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": [config.http.replace("0.0.0.0", "tailcast")]}]
    assert job["authorization"]["credentials_file"] == services["tailcast"]["environment"]["TAILCAST_READ_TOKEN_FILE"]
    assert services["prometheus"]["secrets"] == [Path(job["authorization"]["credentials_file"]).name]


def test_the_kubernetes_objects_fit_their_schemas_and_each_other(tmp_path):
    for item in KUBERNETES.values():
        kubernetes_validate.validate(item, "1.31", strict=True)
    (tmp_path / "tailcast.toml").write_text(KUBERNETES["ConfigMap"]["data"]["tailcast.toml"])
    config, (container,) = load_config(tmp_path / "tailcast.toml"), POD["containers"]
    mounts = {mount["name"]: Path(mount["mountPath"]) for mount in container["volumeMounts"]}
    (claim,) = KUBERNETES["StatefulSet"]["spec"]["volumeClaimTemplates"]
    assert set(mounts) == {claim["metadata"]["name"], *(volume["name"] for volume in POD["volumes"])}
    assert config.state.is_relative_to(mounts["state"])
    assert container["args"] == ["run", str(mounts["config"] / "tailcast.toml")]
    assert config.http == f"0.0.0.0:{container['ports'][0]['containerPort']}"
    assert f"NUMBA_CACHE_DIR={mounts['kernels']} " in DOCKERFILE
    assert {container["image"], POD["initContainers"][0]["image"]} == {IMAGE}


def test_the_server_of_all_workers_has_their_config_and_image():
    service, deployment = yaml.safe_load_all((DEPLOY / "kubernetes" / "serve.yaml").read_text())
    for item in (service, deployment):
        kubernetes_validate.validate(item, "1.31", strict=True)
    template = deployment["spec"]["template"]
    (container,), (worker,) = template["spec"]["containers"], POD["containers"]
    assert service["spec"]["selector"] == template["metadata"]["labels"] != KUBERNETES["Service"]["spec"]["selector"]
    assert container["args"] == COMPOSE["services"]["serve"]["command"] == ["serve", worker["args"][1]]
    assert container["image"] == COMPOSE["services"]["serve"]["image"] == IMAGE


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze on the PATH")
    unit = (DEPLOY / "systemd" / "tailcast.service").read_text()
    (tmp_path / "tailcast.service").write_text(unit.replace("/opt/tailcast/bin/tailcast", str(COMMAND)))
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / "tailcast.service"], capture_output=True, text=True)
    # An unknown key is only a warning, which names the file.
    assert (done.returncode, "tailcast.service" in done.stderr) == (0, False), done.stderr
