"""Separate hosts on one machine, each with its own name, address, processes and disk. It takes root.

A host is a set of Linux namespaces. The hosts are joined by a bridge in a namespace of its own, which has no link to
this machine's network, and none has a default route. They see this machine's files, and so share the install.
"""

import contextlib
import os
import re
import subprocess
from pathlib import Path

DISK = "/mnt"  # where each host has its home and its temporary files
PATIENCE = 600  # seconds, after which a command is taken to hang

# This is the first process of a host. It ends when its input does, and the kernel then ends all the others.
_FIRST_PROCESS = "echo ready && exec cat"
_NAMESPACES = ("--net", "--mount", "--uts", "--ipc", "--pid")


class Host:
    def __init__(self, name, address):
        self.name, self.address = name, address
        inherited = {name: value for name, value in os.environ.items() if not re.match("(?i)RAY_|.*_proxy$", name)}
        self.environment = inherited | {"HOME": DISK, "TMPDIR": DISK}
        command = ["unshare", *_NAMESPACES, "--fork", "--kill-child", "--mount-proc", "sh", "-c", _FIRST_PROCESS]
        self._holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self._holder.stdout.readline() == "ready\n", "Separate hosts need root."
        self.pid = int(Path(f"/proc/{self._holder.pid}/task/{self._holder.pid}/children").read_text())
        self.disk = Path(f"/proc/{self.pid}/root{DISK}")  # as it is seen from outside

    def command(self, *words):
        """The command that runs `words` on this host."""
        return ["nsenter", f"--target={self.pid}", *_NAMESPACES, "--", *map(str, words)]

    def run(self, *words):
        subprocess.run(self.command(*words), env=self.environment, check=True, timeout=PATIENCE)

    def start(self, *words, **pipes):
        return subprocess.Popen(self.command(*words), env=self.environment, text=True, **pipes)

    def ip(self, line):
        """Run `ip` on this host's network. A process id in `line` is one of this machine's."""
        subprocess.run(["nsenter", f"--target={self.pid}", "--net", "ip", *line.split()], check=True)

    def close(self):
        self._holder.communicate(timeout=PATIENCE)


class Network:
    """Hosts by their names, on one switch."""

    def __init__(self, switch, hosts):
        self._switch = switch
        self.hosts = {host.name: host for host in hosts}
        switch.ip("link add name switch up type bridge")
        for host in hosts:
            self._plug_in(host)
            self._furnish(host)

    def silence(self, name):
        """Drop all that goes to or from a host. Its processes live on, and nobody is told."""
        self._switch.ip(f"link set dev {name} nomaster")

    def _plug_in(self, host):
        self._switch.ip(f"link add name {host.name} up master switch type veth peer name eth0 netns {host.pid}")
        host.ip(f"address add {host.address}/24 dev eth0")
        host.ip("link set dev eth0 up")
        host.ip("link set dev lo up")

    def _furnish(self, host):
        for folder in (DISK, "/dev/shm"):
            host.run("mount", "-t", "tmpfs", "tmpfs", folder)
        lines = ["127.0.0.1 localhost\n", *(f"{other.address} {other.name}\n" for other in self.hosts.values())]
        (host.disk / "hosts").write_text("".join(lines))
        host.run("mount", "--bind", f"{DISK}/hosts", "/etc/hosts")
        host.run("hostname", host.name)


@contextlib.contextmanager
def network(*names):
    with contextlib.ExitStack() as stack:

        def boot(name, address):
            return stack.enter_context(contextlib.closing(Host(name, address)))

        yield Network(boot("switch", None), [boot(name, f"10.77.0.{i}") for i, name in enumerate(names, 1)])
