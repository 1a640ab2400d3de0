"""Words for curves: each one's own, and for several, what they share and what sets them apart."""

import os
import re
from collections.abc import Sequence
from typing import Any

from .results import Curve

WAVEFORMS = {"ofdm": "OFDM", "single-carrier": "single carrier"}
_LONGEST_CHANNEL = 40


def _code_words(curve: Curve) -> dict[str, str]:
    subject, words = curve.subject, {}
    if "n" in subject and "scheme" not in subject:
        words["n"] = f"n = {subject['n']}"
    if "rate" in subject:
        words["rate"] = f"rate {subject['rate']:.4g} ({2 * subject['rate']:.4g} bits a symbol)"
    if "dimensions" in subject:
        words["k"] = f"k = {tuple(subject['dimensions'])}"
    if size := subject.get("list_size"):
        words["list"] = "no list" if size == 1 else f"list {size}"
        if longest := subject.get("longest_list"):
            words["list"] = f"lists {size} to {longest}"
    return words


def _words(curve: Curve) -> dict[str, str]:
    subject, words = curve.subject, {}
    if "scheme" in subject:
        given = ", channel given" if subject.get("channel", "awgn") != "awgn" else ""
        words["scheme"] = f"{subject['scheme']}{given}"
    elif "waveform" in subject:
        words["waveform"] = WAVEFORMS.get(subject["waveform"], subject["waveform"])
    words |= _code_words(curve)
    if curve.of_packets:
        words["bytes"] = f"{subject['packet_bytes']} bytes"
        words |= _channel_words(subject)
    return words


def _profile(text: str) -> str:
    if "#" in text:
        return os.path.basename(text.rpartition("#")[0])
    if text.startswith("TDL-"):
        return "{} ({} ns)".format(*text.split(":"))
    if len(text) > _LONGEST_CHANNEL or ":" in text:
        paths = text.count(",") + 1
        return "own profile of " + ("1 path" if paths == 1 else f"{paths} paths")
    return text


def _channel_words(subject: dict[str, Any]) -> dict[str, str]:
    words = {"channel": "AWGN"}
    if subject["channel"] != "awgn":
        motion = f"Doppler {subject['doppler_hz']:g} Hz" if subject["doppler_hz"] else "static"
        speed = f"{subject['sample_rate'] / 1e6:g} MS/s"
        words["channel"] = f"{_profile(subject['channel'])} at {speed}, {motion}"
    if "antennas" in subject:
        words["antennas"] = f"{subject['antennas']} antennas"
        if subject["correlation"] != "low":
            words["antennas"] += f" of correlation {subject['correlation']}"
    if "interference" in subject:
        source = re.split("[:#]", subject["interference"])[0]
        words["interference"] = f"interference ({source}) at SIR {subject['sir_db']:g} dB"
    if "clip_db" in subject:
        words["clip"] = f"ADC clipping at {subject['clip_db']:g} dB"
    if "papr_db" in subject:
        words["papr"] = f"PAPR {subject['papr_db']:g} dB"
    return words


def describe(curve: Curve) -> str:
    """The subject's "label", or else a few words that name what was simulated."""
    return str(curve.subject.get("label") or ", ".join(_words(curve).values()) or "experiment")


def title_and_labels(curves: Sequence[Curve]) -> tuple[str, list[str]]:
    """What all the curves have in common, and the rest of each one's description."""
    words = [_words(curve) for curve in curves]
    shared = {
        key: text
        for key, text in words[0].items()
        if key in ("bytes", "channel", "antennas")
        and all(other.get(key) == text for other in words)
    }
    labels = []
    for curve, own in zip(curves, words):
        rest = {key: text for key, text in own.items() if key not in shared}
        if "scheme" in rest and "rate" in rest:
            rest["rate"] = f"{2 * curve.subject['rate']:.4g} bits a symbol"
        elif len(curves) > 1 and "fingerprint" in curve.subject and "rate" in rest:
            rest = {"code": "polar lattice", **rest}
        labels.append(str(curve.subject.get("label") or ", ".join(rest.values()) or "experiment"))
    for index in [index for index, label in enumerate(labels) if labels.count(label) > 1]:
        if fingerprint := curves[index].subject.get("fingerprint"):
            labels[index] += f", code {fingerprint:.8}"
    return ", ".join(shared.values()), labels


def _plain_words(curve: Curve) -> list[str]:
    """A description as a list of phrases, whether it comes from a subject or from a table."""
    subject = curve.subject
    if subject.get("label"):
        return [str(subject["label"])]
    text = subject.get("words") or describe(curve)
    if "fingerprint" in subject:
        text = f"polar lattice, {text}"
    text = re.sub(r"rate [\d.]+ \(([\d.]+ bits a symbol)\)", r"\1", text)
    words = re.split(r", (?![^(]*\))", text)
    return ["no list" if word == "SC" else word for word in words]  # as version 1.1 wrote it


def for_a_figure(curves: Sequence[Curve]) -> tuple[str, list[str]]:
    """A title of what all the curves share, and for each the fewest words that set it apart."""
    words = [_plain_words(curve) for curve in curves]
    shared = [word for word in words[0][1:] if all(word in other[1:] for other in words)]
    lists = {word for own in words for word in own[1:] if re.match(r"lists? \d|no list", word)}
    left_out = {*shared, *(lists if len(lists) == 1 else ())}
    labels = [", ".join([own[0], *(w for w in own[1:] if w not in left_out)]) for own in words]
    for key, layout in ("file", " ({})"), ("fingerprint", ", code {:.8}"):
        marks = [curve.subject.get(key) for curve in curves]
        labels = [
            label + layout.format(mark)
            if mark and any(label == same and mark != other for same, other in zip(labels, marks))
            else label
            for label, mark in zip(labels, marks)
        ]
    return ", ".join(shared), labels
