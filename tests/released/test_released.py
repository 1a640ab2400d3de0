"""What a user of version 1.0.0 wrote or stored still works. See README.md here."""

import csv
import json
import runpy
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import released_interface
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.cli.main import main

HERE = Path(__file__).resolve().parent
RELEASED = json.loads((HERE / "interface.json").read_text())
SWEEPS = [
    line for line in (HERE / "stored/commands.txt").read_text().splitlines() if "simulate" in line
]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of the stored files."""
    monkeypatch.chdir(shutil.copytree(HERE / "stored", tmp_path / "stored"))


def command(line):
    return main(line.split())


def test_every_name_takes_its_arguments_in_order_and_by_name():
    for path, released in RELEASED["python"].items():
        today = released_interface.arguments(released_interface.find(path))
        if released is None:
            continue
        positional = [each for each in released if each[0] != "*"]
        defaults = dict(each.lstrip("*").partition("=")[::2] for each in today)
        names = [each.partition("=")[0] for each in today]
        assert names[: len(positional)] == [each.partition("=")[0] for each in positional], path
        for name, _, default in (each.lstrip("*").partition("=") for each in released):
            now = defaults.pop(name)
            assert not default or now in (default, "None"), (path, name)
        assert all(defaults.values()), f"{path} needs a new argument"


def test_every_flag_and_choice_is_there():
    today = released_interface.commands()
    for name, released in RELEASED["commands"].items():
        assert today[name]["positional"] >= released["positional"]
        for flag, choices in released["flags"].items():
            now = today[name]["flags"][flag]
            assert now is None or set(choices) <= set(now), (name, flag)


def test_every_grc_block_keeps_its_parameters_and_ports():
    today = released_interface.grc_blocks()
    for key, released in RELEASED["grc"].items():
        for name, parameter in released["parameters"].items():
            now = today[key]["parameters"][name]
            assert now["default"] == parameter["default"], (key, name)
            assert set(parameter["options"] or ()) <= set(now["options"] or ()), (key, name)
        for side in "inputs", "outputs":
            assert Counter(released[side]) <= Counter(today[key][side]), key


@pytest.mark.parametrize("path", sorted(HERE.glob("programs/*.py")), ids=lambda path: path.stem)
def test_a_program_runs(path, stored):
    runpy.run_path(str(path))


RUN_FLOWGRAPHS = """
import time
import awgn_link, every_parameter, pmt
link = awgn_link.awgn_link(frames=50, snr_db=15)
link.run()
assert (link.errors.frames, link.errors.frame_errors) == (50, 0)

every = every_parameter.every_parameter()
assert (every.preset.k, every.by_rate.k, every.by_snr.shaping) == (192, 384, "gaussian")
assert every.margin_db == every.by_rate.snr_db + 5 and every.frame_bytes == every.by_snr.k // 8
assert (every.polar.partition, every.polar.list_size, every.barnes_wall.n) == ("Z2", 2, 16)
every.start()
stores = every.pdus, every.symbols, every.stats
while not (all(s.num_messages() for s in stores) and every.found.data()):
    time.sleep(0.01)
while len(every.fer.data()) < 4:
    time.sleep(0.01)
every.stop()
every.wait()
assert list(every.fer.data()) == [0] * 4 and list(every.found.data()) == list(range(64))
assert pmt.u8vector_elements(pmt.cdr(every.pdus.get_message(0))) == [1, 2, 3]
"""


def test_the_flowgraphs_compile_and_run(stored, cli):
    flowgraphs = sorted(HERE.glob("flowgraphs/*.grc"))
    result = cli("grc", *flowgraphs, "--compile", ".")
    assert all(Path(f"{path.stem}.py").exists() for path in flowgraphs), result.stdout
    subprocess.run([sys.executable, "-c", RUN_FLOWGRAPHS], check=True, timeout=300)


@pytest.mark.parametrize(
    "arguments",
    [
        "preset.cf32 copy",
        "ci8.sigmf-meta copy --sps 2.5",
        "designed.cf32 copy --n 2048",
        "sc.cf32 copy --code sc.json",
        "list.sigmf-data copy --code list.json",
        "gaussian.sigmf-data copy --code gaussian.json",
    ],
)
def test_a_recording_decodes(arguments, stored):
    assert command(f"rx {arguments}") == 0
    assert Path("copy").read_bytes() == Path("message.txt").read_bytes()


@pytest.mark.parametrize("name", ["sc.json", "list.json", "gaussian.json"])
def test_a_code_file_opens_whole(name, stored):
    fields, code = json.loads(Path(name).read_text()), pl.load(name)
    for field in fields.keys() - {"format", "version", "roles", "checksum"}:
        assert getattr(code, field) == fields[field]


@pytest.mark.parametrize("line", SWEEPS, ids=lambda line: line.split()[-1])
def test_a_sweep_opens_and_goes_on(line, stored):
    def rows():
        return list(csv.DictReader(Path(f"{name}.csv").read_text().splitlines()))

    name = line.split()[-1]
    before, curve = rows(), pl.simulation.load_curve(f"{name}.checkpoint.json")
    assert [p.counts.frame_errors for p in curve.points] == [int(r["frame_errors"]) for r in before]
    assert command(line) == 0
    for old, new in zip(before, rows(), strict=True):
        assert old.items() <= new.items()
    more = max(point.counts.frame_errors for point in curve.points) + 1
    assert command(f"{line} --errors {more} --max-frames 1e5 --workers 1") == 0
    assert all(int(new["frames"]) > int(old["frames"]) for old, new in zip(before, rows()))


def test_commands_of_the_manual(stored):
    for line in (
        "demo message.txt --n 256 --rate 3 --snr-db 25 --seed 1 --output demo.txt",
        "info sc.json",
        "info --n 1024 --rate 2",
        "design --n 256 --rate 1.5 --fer 1e-3 --shift 0.5 --output again.json",
        "tx demo.txt air.cfile --code again.json --sps 4 --packet-bytes 200 --repeat 2",
        "rx air.cfile copy --code again.json --sps 4",
        "paper capacities --output results --seed 1 --workers 1",
        "grc --list",
    ):
        assert command(line) == 0, line
    assert Path("copy").read_bytes() == Path("message.txt").read_bytes()
    assert command("rx sc.cf32 nothing") == 1 and command("rx absent.cf32 nothing") == 2
