"""The workbench's guards, and its jobs."""

import io
import zipfile

import httpx
import pytest

import backfeed


def test_only_its_own_page_with_the_token_is_answered(serve, ring):
    server = serve()
    assert server.client.get("api/files").json()["files"][0] == {"name": "ring.yaml", "kind": "scenario"}
    assert httpx.get(f"{server.client.base_url}api/files").status_code == 401
    for header in ({"Host": "elsewhere.example"}, {"Origin": "http://elsewhere.example"}):
        assert server.client.get("api/files", headers=header).status_code == 403


def test_nothing_outside_the_folder_is_read_or_written(serve, ring, circuit, tmp_path):
    (tmp_path / "outside.dss").write_text(circuit)
    (tmp_path / "outside.yaml").write_text(ring.read_text())
    ring.with_name("link.yaml").symlink_to(tmp_path / "outside.yaml")
    ring.with_name("child.yaml").write_text("format: 1\nextends: ../outside.yaml\n")
    server = serve()
    for name in ("../outside.yaml", str(tmp_path / "outside.yaml"), "link.yaml", "child.yaml"):
        assert "outside the workbench's folder" in server.view(name)["problems"][0]["text"]
    assert server.client.post("api/upload", params={"name": "uploads/../../x"}, content=b"x").status_code == 422
    assert server.client.post("api/upload", params={"name": "ring.yaml"}, content=b"x").status_code == 422

    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("../../../../escaped.dss", circuit)
    dropped = {
        "a.dss": f"Redirect {tmp_path / 'outside.dss'}\n".encode(),
        "b.dss": b"Compile ../../../outside.dss\n",
        "c.zip": packed.getvalue(),
    }
    for name, content in dropped.items():
        folder = server.post("uploads", name=name).json()["folder"]
        server.client.post("api/upload", params={"name": f"{folder}/{name}"}, content=content)
        assert "outside" in server.done(task="convert", path=folder)["problems"][0]["text"]
    assert sorted(own.name for own in tmp_path.iterdir()) == ["bench", "outside.dss", "outside.yaml"]


def test_a_study_goes_on_after_the_server_is_killed(serve, ring):
    ring.write_text(ring.read_text().partition("faults")[0] + "study: {kind: contingency, repair_min: 60}\n")
    first = serve()
    out = first.post("jobs", task="study", path="ring.yaml").json()["out"]
    first.process.kill()
    second = serve()
    (job,) = second.client.get("api/status").json()["jobs"]
    assert second.until(job, lambda own: own["is_over"])["problems"] == []
    assert second.view("ring.yaml")["outputs"]["study"] | {"command": ""} == {
        "folder": out,
        "is_fresh": True,
        "command": "",
    }
    runs = backfeed.load_study(second.folder / out).runs.set_index("id")
    assert runs["ens_kwh"]["line:ab"] == pytest.approx(35)


def test_a_stopped_job_leaves_nothing_and_the_next_one_runs(serve, ring):
    server = serve()
    job = server.post("jobs", task="run", path="ring.yaml").json()
    server.post(f"jobs/{job['number']}/stop")
    assert server.until(job, lambda own: own["is_over"])["is_stopped"]
    assert not (server.folder / job["out"]).exists()
    assert server.summary(server.done(task="run", path="ring.yaml")["out"])["ens_kwh"] == pytest.approx(35)
