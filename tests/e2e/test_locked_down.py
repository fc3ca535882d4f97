"""From a refused client to a write, as docs/security.md tells it, with node-opcua-client."""

import re

from tests.e2e.programs import Bridge, NodeClient, fieldbridge
from tests.e2e.wire import Wire
from tests.support.scripted import ScriptedDrive

MAPPING = """version: 1
opcua: {listen: "127.0.0.1:0", security: encrypted, anonymous: none}
lines: {drives: {port: PORT, baud: 9600, timeout: 500ms}}
devices:
  d: {driver: scs, line: drives, address: 6, tags: {ramp: {point: PA10, write: true}, key: {point: PA99, write: true}}}
"""
PASSWORD = "pässword 42"


def test_each_policy_with_a_user(tmp_path):
    mapping = tmp_path / "plant.yaml"
    mapping.write_text(MAPPING.replace("PORT", str(tmp_path / "tty")))
    with Wire(tmp_path / "tty", ScriptedDrive()) as wire, Bridge("run", mapping, "--log-level", "debug") as bridge:
        assert fieldbridge("user", "add", mapping, "anna", "--role", "write", input=PASSWORD + "\n").returncode == 0
        stranger = NodeClient(bridge.url, tmp_path, "Basic256Sha256", "anna", PASSWORD)
        stranger.close()
        assert "BadCertificateUntrusted" in stranger.greeting["error"]
        (thumbprint,) = re.findall(r"^rejected +(\w{40})", fieldbridge("cert", "list", mapping).stdout, re.MULTILINE)
        assert fieldbridge("cert", "trust", mapping, thumbprint[:8]).returncode == 0
        for value, policy in enumerate(["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]):
            with NodeClient(bridge.url, tmp_path, policy, "anna", PASSWORD) as client:
                assert client.write("d.ramp", "Double", value) == client.write("d.key", "Double", 86421) == "Good"
    assert [command for command in wire.device.heard if "WA10" in command] == ["WA100", "WA101", "WA102"]
    assert {entry["by"] for entry in bridge.events("write done")} == {"opcua anna at 127.0.0.1"}
    told = repr([{key: value for key, value in entry.items() if key != "timestamp"} for entry in bridge.log])
    assert PASSWORD not in told
    assert "86421" not in told


def test_a_password_on_a_plaintext_channel(tmp_path):
    mapping = tmp_path / "plant.yaml"
    mapping.write_text(MAPPING.replace("security: encrypted", "security: optional"))
    fieldbridge("user", "add", mapping, "anna", "--role", "write", input=PASSWORD)
    with (
        Bridge("run", mapping, "--simulate") as bridge,
        NodeClient(bridge.url, tmp_path, "None", "anna", PASSWORD) as client,
    ):
        assert client.write("d.ramp", "Double", 3) == "Good"
