"""A PDU's metadata as the tags that gr-uhd's sink acts on."""

import pmt

from ..pdus import Pmt, make_time, read_time

RETUNE_SAMPLES = 1 << 18  # the transmit buffer of an N210, and several times that of a B210
_TIME, _FREQUENCY = pmt.intern("time"), pmt.intern("freq")


def burst_tags(metadata: dict[str, Pmt], length_tag: str) -> dict[str, Pmt]:
    """The sink retunes as soon as it meets the tag, so a timed burst's retune gets its time."""
    own = ("tx_sob", "tx_eob", length_tag)
    tags = {key: value for key, value in metadata.items() if key not in own}
    if "tx_time" not in tags:
        return tags
    time = tags["tx_time"] = make_time(*read_time(tags["tx_time"]))
    command = _as_dict(tags.get("tx_command", pmt.PMT_NIL))
    if command is not None and ("tx_command" in tags or "tx_freq" in tags):
        if "tx_freq" in tags:
            command = pmt.dict_add(command, _FREQUENCY, tags.pop("tx_freq"))
        if not pmt.dict_has_key(command, _TIME):
            when = pmt.cons(pmt.tuple_ref(time, 0), pmt.tuple_ref(time, 1))
            command = pmt.dict_add(command, _TIME, when)
        tags["tx_command"] = command
    return tags


def immediate_retune(tags: dict[str, Pmt]) -> bytes | None:
    """What these tags would change at once, in a form to compare, or None if nothing."""
    changes = [tags["tx_freq"]] if "tx_freq" in tags else []
    if "tx_command" in tags:
        command = _as_dict(tags["tx_command"])
        if command is None or not pmt.dict_has_key(command, _TIME):
            changes.append(tags["tx_command"])
    return b"".join(map(pmt.serialize_str, changes)) or None


def _as_dict(command: Pmt) -> Pmt | None:
    """A command is a dictionary, or the pair of one key and its value."""
    if pmt.is_pair(command) and pmt.is_symbol(pmt.car(command)):
        return pmt.dict_add(pmt.make_dict(), pmt.car(command), pmt.cdr(command))
    entries = command
    while pmt.is_pair(entries) and pmt.is_pair(pmt.car(entries)):
        entries = pmt.cdr(entries)
    return command if pmt.is_null(entries) and pmt.is_dict(command) else None
