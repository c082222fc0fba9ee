"""Saving changes what a name holds, and not what it is."""

import json
import os
import stat
import subprocess
import sys

import pytest

import jhawkes as jh

pytestmark = pytest.mark.skipif(os.name != "posix", reason="links, modes and pipes are POSIX's")
MODEL = jh.Poisson(2.0)


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_followed(tmp_path, exists):
    (tmp_path / "runs").mkdir()
    link, target = tmp_path / "latest.json", tmp_path / "runs" / "7"
    link.symlink_to("runs/7")
    if exists:
        target.write_text("old")
    jh.save(MODEL, link)
    assert link.is_symlink()
    assert jh.load(target).rate == 2
    assert set(tmp_path.rglob("*")) == {link, target, target.parent}


def test_a_circle_of_links_is_refused(tmp_path):
    (link := tmp_path / "model.json").symlink_to("model.json")
    with pytest.raises(jh.InputError, match="cannot be written"):
        jh.save(MODEL, link)


@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_a_file_keeps_its_mode_and_owner(tmp_path, mode):
    (path := tmp_path / "model.json").touch()
    path.chmod(mode)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    before = path.stat()
    jh.save(MODEL, path)
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, *before[4:6])


@pytest.mark.parametrize("name", ["pipe.json", "pipe.npz"])
def test_a_named_pipe_is_written_to(tmp_path, name):
    os.mkfifo(pipe := tmp_path / name)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        jh.save(MODEL, pipe)
        assert stat.S_ISFIFO(pipe.stat().st_mode)
        assert jh.load(reader).rate == 2


def test_an_open_descriptor_is_written_to(tmp_path):
    with open(tmp_path / "held", "w+") as file:
        jh.save(MODEL, f"/dev/fd/{file.fileno()}")
        file.seek(0)
        assert json.load(file)["rate"] == 2


def test_redirected_standard_output_keeps_what_was_printed(tmp_path):
    (link := tmp_path / "stdout").symlink_to("/dev/fd/1")
    code = f"import jhawkes as jh; print('A'); jh.save(jh.Poisson(2.0), {str(link)!r}); print('Z')"
    with open(tmp_path / "log", "w") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True, timeout=300)
    first, *saved, last = (tmp_path / "log").read_text().splitlines()
    assert (first, json.loads("".join(saved))["rate"], last) == ("A", 2, "Z")


def test_a_name_may_be_as_long_as_the_file_system_allows(tmp_path):
    jh.save(MODEL, path := tmp_path / ("m" * os.pathconf(tmp_path, "PC_NAME_MAX")))
    assert jh.load(path).rate == 2
