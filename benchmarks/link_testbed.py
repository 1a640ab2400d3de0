"""Two network namespaces, joined only by `link`, `emulate` and ZeroMQ over ipc. It needs root."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "gnuradio.polarlattice"]
ADDRESSES = {"a": "10.77.0.1", "b": "10.77.0.2"}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.02)


class Testbed(contextlib.ExitStack):
    """The ends are "a" and "b". Leaving it ends its processes and removes its namespaces."""

    def __init__(self, sample_rate, snr_db, channel=()):
        super().__init__()
        self._sample_rate, self._snr_db, self._channel = sample_rate, snr_db, channel
        self.links, self.emulators, self.status = {}, {}, {}

    def __enter__(self):
        try:
            self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
            for seed, (end, peer) in enumerate(("ab", "ba")):
                subprocess.run(["ip", "netns", "add", self._namespace(end)], check=True)
                self.callback(subprocess.run, ["ip", "netns", "delete", self._namespace(end)])
                self.emulators[end] = self.start(
                    end, *COMMAND, "emulate", self._socket(end, "tx"), self._socket(peer, "rx"),
                    "--sample-rate", self._sample_rate, "--snr-db", self._snr_db, "--seed", seed,
                    "--control", *self._channel, stdin=subprocess.PIPE,
                )  # fmt: skip
        except BaseException:
            self.close()
            raise
        return self

    def _namespace(self, end):
        return f"polarlattice-{os.getpid()}-{end}"

    def _socket(self, end, way):
        return f"zmq:ipc://{self.folder}/{end}-{way}"

    def start(self, end, *command, **options):
        """A process in that end's namespace."""
        words = ["ip", "netns", "exec", self._namespace(end), *map(str, command)]
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, **options}
        process = subprocess.Popen(words, text=True, **options)
        self.callback(_end, process)
        return process

    def run(self, end, *command, timeout=120):
        return self.start(end, *command).communicate(timeout=timeout)[0]

    def start_link(self, end, *flags):
        """Start that end, in place of any that runs."""
        if end in self.links:
            _end(self.links[end])
        self.status[end] = lines = []
        self.links[end] = process = self.start(
            end, *COMMAND, "link", "--tx", self._socket(end, "tx"), "--rx", self._socket(end, "rx"),
            "--sample-rate", self._sample_rate, "--tun", "pl0", "--address", f"{ADDRESSES[end]}/24",
            "--json", "--interval", 0.25, *flags, stderr=subprocess.DEVNULL,
        )  # fmt: skip
        reading = map(json.loads, process.stdout)
        threading.Thread(target=lines.extend, args=[reading], daemon=True).start()

    def connect(self, *flags):
        for end in ADDRESSES:
            self.start_link(end, *flags)
        wait_for(lambda: all(lines and lines[-1]["connected"] for lines in self.status.values()))
        time.sleep(1)

    def set_snr_db(self, snr_db):
        for emulator in self.emulators.values():
            print("snr_db", snr_db, file=emulator.stdin, flush=True)


def _end(process):
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
