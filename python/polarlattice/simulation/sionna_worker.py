"""Run by `sionna_process` in the Python that has Sionna, so it imports nothing of this package.

Code, rate matching, bit interleaver, mapper, exact demapper and decoder are all Sionna's.
"""

import functools
import io
import os
import signal
import sys
from typing import IO, Any

import numpy as np

MOST_ITERATIONS, _ITERATIONS_AT_ONCE = 50, 5
_BITS_AT_ONCE = 1 << 15  # larger batches leave the processor's cache


def send(pipe: IO[bytes], **arrays: Any) -> None:
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    pipe.write(packed.tell().to_bytes(8, "little") + packed.getvalue())
    pipe.flush()


def receive(pipe: IO[bytes]) -> dict[str, np.ndarray]:
    size = int.from_bytes(pipe.read(8), "little")
    if not size or len(packed := pipe.read(size)) < size:
        raise EOFError
    return dict(np.load(io.BytesIO(packed)))


@functools.lru_cache(maxsize=4)
def _chain(k: int, n: int, order: int) -> tuple[Any, Any, Any, Any]:
    from sionna.phy import mapping
    from sionna.phy.fec import ldpc

    encoder = ldpc.LDPC5GEncoder(k, n, num_bits_per_symbol=order)
    decoder = ldpc.LDPC5GDecoder(encoder, cn_update="boxplus", return_state=True)
    # 5G's QAM is a PAM on each axis, which is demapped sooner.
    demapper = mapping.Demapper("app", "pam", order // 2)
    return encoder, mapping.Mapper("qam", order), demapper, decoder


def _through(bits: np.ndarray, noise: np.ndarray, variances: np.ndarray, order: int) -> np.ndarray:
    """The decoded bits of a codeword a row. `noise` is added to the symbols."""
    import torch

    encoder, mapper, demapper, decoder = _chain(bits.shape[1], noise.shape[1] * order, order)
    sent = torch.from_numpy(bits.astype(np.float32))
    heard = (mapper(encoder(sent)) + torch.from_numpy(noise)) * 2**0.5  # unit power on each axis
    axes = [
        demapper(axis.to(heard.dtype), 2 * torch.from_numpy(variances))
        for axis in (heard.real, heard.imag)
    ]
    ratios = torch.stack(axes, dim=-1).flatten(1)
    decided, wrong, state = torch.empty_like(sent), torch.arange(len(sent)), None
    for _ in range(MOST_ITERATIONS // _ITERATIONS_AT_ONCE):
        decided[wrong], state = decoder(ratios[wrong], num_iter=_ITERATIONS_AT_ONCE, msg_v2c=state)
        # A codeword that is right stops there, as on a CRC that costs nothing.
        still = (decided[wrong] != sent[wrong]).any(dim=1)
        wrong, state = wrong[still], state[still]
        if not len(wrong):
            break
    return decided.numpy().astype(np.uint8)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # that is for the sweep, which saves its counts
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not reach the pipe
    import sionna.phy
    import torch

    sionna.phy.config.device = "cpu"
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    while True:
        asked = receive(sys.stdin.buffer)
        bits, noise, variances = asked["bits"], asked["noise"], asked["variances"]
        size = max(1, _BITS_AT_ONCE // bits.shape[1])
        pieces = (slice(first, first + size) for first in range(0, len(bits), size))
        parts = [_through(bits[p], noise[p], variances[p], int(asked["order"])) for p in pieces]
        send(answers, decided=np.concatenate(parts))


if __name__ == "__main__":
    try:
        _serve()
    except (EOFError, BrokenPipeError):  # the caller has ended
        os._exit(0)
