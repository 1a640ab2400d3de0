"""What became of an end's datagrams and frames."""

import dataclasses


@dataclasses.dataclass
class LinkCounts:
    """Totals since the end started, across its sessions."""

    # Datagrams given to this end. Each ends in one of these five.
    acknowledged: int = 0
    sent: int = 0  # one way
    dropped: int = 0  # the queue refused it, or the datagram waited too long in it
    oversize: int = 0
    abandoned: int = 0  # out of tries or time, or its session ended; it may have arrived
    acknowledged_bytes: int = 0
    sent_bytes: int = 0
    # Datagrams from the peer.
    delivered: int = 0
    delivered_bytes: int = 0
    lost: int = 0  # one way
    repaired: int = 0  # bursts that the erasure code made good
    # Frames with data, sent.
    frames: int = 0
    retries: int = 0  # those of them that were lost
    # Bursts heard and dropped.
    damaged: int = 0
    own: int = 0
    foreign: int = 0  # another pair's, or another protocol's
    malformed: int = 0
    unknown_version: int = 0
    sessions: int = 0  # how often the link has come up
