"""The code file: as editors save it, as accidents leave it, and as version 1 is pinned."""

import hashlib
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import twins
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.codes import files
from gnuradio.polarlattice.storage import atomic_write

PINNED = Path(__file__).parents[1] / "fixtures" / "codes-v1"
NAMES = ["min-energy", "list", "gaussian", "gaussian-unshifted"]
TEXT = (PINNED / "min-energy.json").read_text()


def check_pinned(name):
    code, vectors = pl.load(PINNED / f"{name}.json"), np.load(PINNED / f"{name}.npz")
    assert (code.points(vectors["data"]) == vectors["points"]).all()
    assert (code.points(vectors["data"][0]) == vectors["points"][0]).all()
    assert (code.decode(vectors["received"], adaptive=False).data == vectors["data"]).all()
    assert (code.decode(vectors["received"]).data == vectors["data"]).all()
    # Frames that fail show every rounding on the way.
    return hashlib.sha256(code.decode(1.25 * vectors["received"].astype("f")).data).hexdigest()


@pytest.mark.parametrize("name", NAMES)
def test_version_1_codes_keep_their_codewords(name):
    check_pinned(name)


def long_lists():
    """A digest of what each way of moving paths sends, and decides on frames that fail."""
    code, digest = pl.preset(256, 2), hashlib.sha256()
    data = np.frombuffer(hashlib.shake_128(b"lists").digest(5 * 64), np.uint8).reshape(5, 64)
    for size in (3, 32, 40, 256):
        listed = code.with_lists(size, size)
        digest.update(listed.points(data).astype(np.int8))
        digest.update(listed.decode(np.float32(1.25) * listed.encode(data)).data)
    return digest.hexdigest()


def test_a_generic_cpu_gives_the_same_bytes(request):
    script = "import test_code_files as t; print(*map(t.check_pinned, t.NAMES), t.long_lists())"
    cache = str(request.config.cache.mkdir("generic"))
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": cache},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [*map(check_pinned, NAMES), long_lists()], done.stderr


def preset_digests():
    def digest(code):
        data = np.frombuffer(hashlib.shake_128(b"pinned").digest(code.k // 8), np.uint8)
        return hashlib.sha256(code.points(data).astype(np.int8)).hexdigest()[:16]

    return [f"{c.n} {c.rate} {c.fingerprint} {digest(c)}" for c in pl.presets()]


def test_presets_keep_their_fingerprints_and_their_bits():
    assert preset_digests() == (PINNED / "presets.txt").read_text().splitlines()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_files_load_as_editors_save_them(tmp_path, encoding):
    path = tmp_path / "côde é.json"
    respelled = json.dumps(json.loads(TEXT), indent="\t", sort_keys=True).replace("0.001", "1E-3")
    path.write_bytes((respelled + "\n\n").replace("\n", "\r\n").encode(encoding))
    assert pl.load(path) == pl.load(PINNED / "min-energy.json")


def changed(**fields):
    return json.dumps(json.loads(TEXT) | fields)


ROLES = json.loads(TEXT)["roles"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (TEXT[:-40], "cut short"),
        ("[" * 100000, "not JSON"),
        ("[1]", "not a code file"),
        (changed(version=2), "newer.*update"),
        (changed(version="1"), "unknown"),
        (TEXT.replace('"seed"', '"sead"'), "lacks the field 'seed'"),
        (changed(seed=1), "altered.*fingerprint"),
        (changed(snr_db=3), "altered.*checksum"),
        (changed(k=8), "altered.*its k"),
        (changed(scale="1"), "inconsistent.*scale"),
        (changed(scale=10**400), "inconsistent"),
        (changed(list_size=10**9), "inconsistent.*list_size"),
        (changed(roles=ROLES[::-1]), "not nested"),
        (changed(roles=ROLES * 9), "1 to 8 levels"),
        (changed(roles=[ROLES[0][1:], *ROLES[1:]]), "differ in length"),
        (changed(roles=[row[1:] for row in ROLES]), "power of two"),
        (changed(roles=[row.replace("S", "é") for row in ROLES]), "a letter other"),
        (changed(roles=["F" * 16]), "0 payload bits"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_by_their_cause(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.json.*{cause}"):
        pl.load(tmp_path / "bad.json")


def test_an_endless_file_is_refused_at_the_limit():
    with pytest.raises(ValueError, match="larger than the limit"):
        pl.load("/dev/zero")


def test_fuzzed_files_are_refused_or_unchanged(tmp_path):
    chance, path = random.Random(0), tmp_path / "fuzzed.json"
    original = pl.load(PINNED / "min-energy.json")
    junk = [None, True, -1, 0, 0.5, 1e999, 2**70, "", "D", [], [[]], ["D" * 16], {}, float("nan")]
    cases = [changed(**{name: value}).encode() for name in json.loads(TEXT) for value in junk]
    for _ in range(1500):
        raw, at = bytearray(TEXT.encode()), int(len(TEXT) * chance.random() ** 2)
        raw[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
        cases.append(raw)
    refused = 0
    for raw in cases:
        path.write_bytes(raw)
        try:
            assert pl.load(path) == original
        except ValueError:
            refused += 1
    assert refused > 1200


def test_a_saved_code_is_the_same_code(tmp_path):
    code = pl.design(256, 2, shaping="gaussian", seed=7)
    code.save(tmp_path / "code.json")
    data = twins.payloads(code, 3)
    assert (pl.load(tmp_path / "code.json").decode(code.encode(data)).data == data).all()
    assert files.to_document(code)["version"] == 1


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
