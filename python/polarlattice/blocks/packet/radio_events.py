"""What a USRP Sink reports on its port "async_msgs"."""

import pmt

from ..pdus import Pmt

_EVENT_CODE = pmt.intern("event_code")
_COUNTED_AS = {
    "burst_ack": "acknowledged_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_bursts",
}


def radio_events(message: Pmt) -> set[str]:
    """The names of the counts that this message raises. Any other message raises none."""
    if not (pmt.is_pair(message) and pmt.is_dict(fields := pmt.cdr(message))):
        return set()
    codes, names = pmt.dict_ref(fields, _EVENT_CODE, pmt.PMT_NIL), set()
    while pmt.is_pair(codes):
        names.add(str(pmt.car(codes)))
        codes = pmt.cdr(codes)
    return {_COUNTED_AS[name] for name in names & _COUNTED_AS.keys()}
