"""Lost packets from 16-bit sequence numbers, where senders may restart or share the channel.

A header does not name its sender, so each run of rising numbers is followed as one sender.
"""

from dataclasses import dataclass

from ..modem.header import SEQUENCE_MODULUS

MAX_BLIND_GAP = 3000  # a longer gap counts only if the stream had the time for it
_MAX_GAP_BEFORE_ZERO = 100  # beyond this, number 0 is a restart and not the wrap
_MEMORY_BURSTS = 64  # a run that has been silent for this many bursts is forgotten


@dataclass
class _Run:
    sequence: int
    start_sample: int
    heard_at: int
    spacing: float | None = None  # samples from one packet to the next
    left_by: int = 0  # the gap by which the run jumped on from here, if it did


class SequenceTracker:
    """
    >>> tracker = SequenceTracker()
    >>> [tracker.skipped(number) for number in (65534, 1, 30000, 2, 30002)]
    [0, 2, 0, 0, 1]
    """

    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._bursts = 0

    def skipped(self, sequence: int, start_sample: int = 0) -> int:
        """How many packets are missing before this one.

        It is negative if this one shows that an earlier gap was a second sender, and no loss.
        """
        self._bursts += 1
        self._runs = [run for run in self._runs if self._bursts - run.heard_at <= _MEMORY_BURSTS]
        best, gap = None, SEQUENCE_MODULUS
        for run in reversed(self._runs):  # the latest wins a tie
            ahead = (sequence - run.sequence - 1) % SEQUENCE_MODULUS
            if ahead < gap and _may_follow(run, ahead, sequence, start_sample):
                best, gap = run, ahead
        here = _Run(sequence, start_sample, self._bursts)
        self._runs.append(here)
        if best is None:
            return 0
        here.spacing = (start_sample - best.start_sample) / (gap + 1)
        refund, best.left_by = best.left_by, gap
        if not gap:
            self._runs.remove(best)
        return gap - refund


def _may_follow(run: _Run, gap: int, sequence: int, start_sample: int) -> bool:
    if run.left_by:
        return gap < run.left_by
    if sequence == 0:
        return gap <= _MAX_GAP_BEFORE_ZERO
    if gap <= MAX_BLIND_GAP:
        return True
    if not run.spacing or run.spacing < 0 or gap >= SEQUENCE_MODULUS // 2:
        return False
    return start_sample - run.start_sample > gap * run.spacing / 2
