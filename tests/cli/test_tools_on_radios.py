"""`emulate` and `measure` on the stand-in radios."""

import json
from pathlib import Path

import pytest
from stand_in_air import air
from test_tx_rx import DATA, SEND
from test_tx_rx import run as run

RADIOS = ["usrp --frequency 1G", "soapy --frequency 1G --device-args driver=plutosdr"]


@pytest.mark.parametrize("radio", RADIOS)
def test_emulate_plays_a_faded_recording_into_a_radio(run, radio):
    name, flags = radio.split(maxsplit=1)
    run(f"{SEND} --waveform ofdm --gap-samples 500")
    channel = "--sample-rate 8M --channel rician:10 --snr-db 30"
    status, report = run(f"emulate air.cf32 {name} {flags} {channel}")
    assert status == 0, report
    assert run(f"rx {name} out {flags} --sample-rate 8M --wait 60")[0] == 0
    assert Path("out").read_bytes() == DATA and air.sinks[0].faults == []


@pytest.mark.parametrize("radio", RADIOS)
def test_measure_counts_packets_between_two_radios(run, radio):
    assert run(f"measure tx {radio} --sample-rate 8M --count 12 --rate 1,2")[0] == 0
    status, report = run(f"measure rx {radio} --sample-rate 8M --wait 60 --json -o result")
    summary = json.loads([line for line in report.splitlines() if line.startswith("{")][-1])
    assert (status, summary["sent"], summary["received"]) == (0, 12, 12)
