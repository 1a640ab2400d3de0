"""Words for curves: each one's own, and for several, what they share and what sets them apart."""

from collections.abc import Sequence

from .results import Curve

_WAVEFORMS = {"ofdm": "OFDM", "single-carrier": "single carrier"}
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
        words["list"] = "SC" if size == 1 else f"list {size}"
        if longest := subject.get("longest_list"):
            words["list"] = f"lists {size} to {longest}"
    return words


def _words(curve: Curve) -> dict[str, str]:
    subject, words = curve.subject, {}
    if "scheme" in subject:
        given = ", channel given" if subject.get("channel", "awgn") != "awgn" else ""
        words["scheme"] = f"{subject['scheme']}{given}"
    elif "waveform" in subject:
        words["waveform"] = _WAVEFORMS.get(subject["waveform"], subject["waveform"])
    words |= _code_words(curve)
    if curve.of_packets:
        words["bytes"] = f"{subject['packet_bytes']} bytes"
        channel = subject["channel"]
        words["channel"] = "AWGN" if channel == "awgn" else channel
        if len(channel) > _LONGEST_CHANNEL or ":" in channel:
            paths = channel.count(",") + 1
            words["channel"] = "own profile of " + ("1 path" if paths == 1 else f"{paths} paths")
        if channel != "awgn":
            motion = f"Doppler {subject['doppler_hz']:g} Hz" if subject["doppler_hz"] else "static"
            words["channel"] += f" at {subject['sample_rate'] / 1e6:g} MS/s, {motion}"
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
        if key in ("bytes", "channel") and all(other.get(key) == text for other in words)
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
