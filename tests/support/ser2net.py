"""A real terminal server in front of a pty."""

import subprocess

from tests.support.tools import free_port, need

ACCEPTERS = {"socket": "tcp", "rfc2217": "telnet(rfc2217),tcp"}


class Ser2net:
    def __init__(self, folder, pty, scheme):
        need("ser2net", "ser2net")
        port = free_port()
        self.url = f"{scheme}://127.0.0.1:{port}" + ("?ign_set_control" if scheme == "rfc2217" else "")
        self._settings = folder / "ser2net.yaml"
        self._settings.write_text(
            f"connection: &line\n  accepter: {ACCEPTERS[scheme]},127.0.0.1,{port}\n"
            f"  connector: serialdev,{pty},9600n81,local\n"
            "  options: {chardelay: false, kickolduser: true}\n"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()

    def start(self):
        self.process = subprocess.Popen(["ser2net", "-n", "-u", "-c", self._settings], stderr=subprocess.DEVNULL)

    def stop(self):
        self.process.kill()
        self.process.wait()
