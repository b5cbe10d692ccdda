"""`--host` names, resolved by the real `ssh -G`. Nothing here connects."""

from pathlib import Path

import pytest

from orchestrator.errors import HostError, InputError
from orchestrator.remote.ssh_config import resolve
from tests.live.sshd import use_home


@pytest.fixture
def config(tmp_path, monkeypatch):
    return use_home(tmp_path / "home", monkeypatch)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Host prod # not the lab\n HostName prod.test\nHost lab\n HostName lab.test",
            {"address": "lab.test"},
        ),
        ("Host lab\n Port 2222 # x", {"port": 2222, "known_hosts_name": "[lab]:2222"}),
        ("ConnectTimeout 10s", {"timeout_s": 10}),
        ("ConnectTimeout 1m30s", {"timeout_s": 90}),
        (
            "Host lab\n ProxyCommand relay %h %p 100%%\nHost *\n ProxyJump gate",
            {"proxy_command": "relay lab 22 100%", "jumps": []},
        ),
        (
            "Host lab\n ProxyJump one,me@[::1]:23\nHost *\n ProxyCommand relay",
            {"proxy_command": None, "jumps": ["one", "me@[::1]:23"]},
        ),
        ("Host lab\n ProxyJump none\nHost *\n ProxyJump gate", {"jumps": []}),
        (
            "Host lab\n HostName %h.test\nMatch host lab.test\n User ann",
            {"address": "lab.test", "user": "ann"},
        ),
        ("IdentityAgent /run/%h.sock", {"agent_socket": "/run/lab.sock", "uses_agent": True}),
        ("IdentityAgent none", {"uses_agent": False}),
        ('User ann\nIdentityFile "/my keys/%r@%h"', {"identities": [Path("/my keys/ann@lab")]}),
    ],
)
def test_a_name_is_what_openssh_makes_of_it(config, text, expected):
    config.write_text(text)
    found = resolve("lab")
    assert {key: getattr(found, key) for key in expected} == expected


def test_an_include_holds_only_under_its_own_host(config, tmp_path):
    (tmp_path / "more").write_text("Host *\n User deploy\n")
    config.write_text(f"Host prod\n Include {tmp_path}/more\nHost lab\n User ann\n")
    assert (resolve("prod").user, resolve("lab").user) == ("deploy", "ann")


def test_known_hosts_files_may_have_tokens_and_spaces(config, tmp_path):
    files = [tmp_path / "keys of lab", tmp_path / "second"]
    for file in files:
        file.touch()
    config.write_text(
        f'UserKnownHostsFile "{tmp_path}/keys of %h" {files[1]}\nGlobalKnownHostsFile none'
    )
    assert resolve("lab").known_hosts == files


def test_the_command_line_wins_over_the_file(config):
    config.write_text("User ann\nPort 2222")
    found = resolve("bob@lab:23")
    assert (found.user, found.port) == ("bob", 23)


def test_a_mistake_in_the_file_is_named_with_its_line(config):
    config.write_text("Host lab\n Prot 22\n")
    with pytest.raises(InputError, match=r"config: line 2: Bad configuration option: prot"):
        resolve("lab")


def test_without_ssh_a_plain_name_works_but_no_configuration_is_passed_over(config, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(HostError, match="Install OpenSSH's client"):
        resolve("lab")
    config.unlink()
    found = resolve("ann@Lab:23")
    assert (found.user, found.address, found.port) == ("ann", "lab", 23)
