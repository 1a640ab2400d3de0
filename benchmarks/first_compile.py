"""The CPU time that a first run spends compiling, with an empty kernel cache."""

import os
import tempfile
import time

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        from gnuradio import polarlattice as pl

        def report(name, *users):
            began = time.process_time()
            for user in users:
                user.warm_up()
            print(f"{name:<16}{time.process_time() - began:5.1f} s", flush=True)

        code = pl.preset(1024, 2)
        report("a preset", code)
        for waveform in pl.modem.SingleCarrier(2), pl.modem.Ofdm():
            transmitter = pl.modem.Transmitter(code, waveform=waveform)
            report(waveform.name, transmitter, pl.modem.Receiver(waveform=waveform))
