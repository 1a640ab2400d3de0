"""What became of a node's datagrams and frames."""

import dataclasses


@dataclasses.dataclass
class LinkCounts:
    """Totals since the node started, across its sessions."""

    # Datagrams given to this end. Each ends in one of these four.
    acknowledged: int = 0
    dropped: int = 0  # the queue was full, or the datagram waited too long in it
    oversize: int = 0
    abandoned: int = 0  # out of tries, or under way when the session ended; it may have arrived
    acknowledged_bytes: int = 0
    # Datagrams from the peer.
    delivered: int = 0
    delivered_bytes: int = 0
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
