"""The receiver's report, as text and as JSON lines."""

import dataclasses
import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..modem import Packet
    from ..radios.packets import Listener

_EXPLANATIONS = {
    "unknown_version": "the sender has a newer format; upgrade gr-polarlattice",
    "unknown_code": "the sender's code is not a preset; give the same --code, or --n and --rate",
    "not_finite": "many samples are NaN or infinite; check --format",
    "clipping": "the input is clipping, in {clipped:.1%} of its values; lower the gain",
    "damaged": "every burst was damaged; raise the SNR, or send at a lower --rate",
    "no_header": "preambles were found but no header could be read; "
    "raise the SNR, and check that both ends agree on {agreed}",
    "no_samples": "no burst was found, as no samples arrived",
    "no_energy": "no burst was found, and there is no energy on the input ({level}); "
    "check the cable, the antenna port, the gain and the sender",
    "no_preamble": "no burst was found: there is energy ({level}) but no preamble, so it is noise "
    "or another signal; check the frequency, and that both ends agree on {agreed}",
}


def json_line(fields: Mapping[str, Any]) -> str:
    """Strict JSON, which has null in place of NaN and infinity."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(fields))


class Reception:
    """Follows what a `Listener` hears. `data_name` is where the received data goes."""

    def __init__(self, listener: "Listener", json_lines: bool = False, data_name: str = "") -> None:
        from ..measure.diagnosis import InputMonitor
        from ..measure.statistics import LinkStatistics

        self.statistics, self.input = LinkStatistics(), InputMonitor()
        self._listener, self._json_lines = listener, json_lines
        self._output = sys.stderr if data_name in ("-", "/dev/stdout") else sys.stdout
        self._counted: Any = None

    def add(self, packets: "Iterable[Packet] | None") -> None:
        """Call it after each read or flush, with good and damaged packets alike."""
        if (samples := self._listener.latest_samples) is not self._counted:
            self.input.add(samples)
            self._counted = samples
        packets = list(packets or ())
        self.statistics.add(packets, self._listener.counts)
        for packet in packets if self._json_lines else ():
            self._print(self.burst_fields(packet))

    def _print(self, fields: Mapping[str, Any]) -> None:
        print(json_line(fields), file=self._output, flush=True)

    def burst_fields(self, packet: "Packet") -> dict[str, Any]:
        from ..measure.statistics import measurements

        source, symbol_rate = self._listener.source, self._listener.symbol_rate(packet)
        start = int(packet.start_sample)
        return {
            "type": "burst",
            "sequence": int(packet.sequence),
            "crc_ok": bool(packet.crc_ok),
            "bytes": len(packet.payload),
            "start_sample": start + source.first_sample,
            "time_s": start / source.sample_rate if source.sample_rate else None,
            "code": packet.code.fingerprint,
            **measurements(packet),
            "cfo_hz": float(packet.cfo_cycles_per_symbol * symbol_rate) if symbol_rate else None,
        }

    def counts(self) -> dict[str, int]:
        return {**dataclasses.asdict(self._listener.counts), "missed": self.statistics.missed}

    def diagnosis(self) -> str:
        from ..measure.diagnosis import diagnosis

        return diagnosis(self._listener.counts, self.input)

    def brief(self) -> str:
        """For a progress bar."""
        link, live = self.statistics, self._listener.source.live
        if link.latest_burst is None:
            return self.diagnosis().replace("_", " ")
        burst = link.current_burst if live else link.latest_burst
        state = f"SNR {burst.snr_db:.1f} dB" if burst else f"no burst for {link.age_seconds:.0f} s"
        return f"{link.packets} good, {link.damaged} damaged, {link.missed} missed, {state}"

    def why_nothing(self) -> str:
        """What was seen, where no packet was of use."""
        from ..measure.diagnosis import SILENCE_DBFS

        if (state := self.diagnosis()) == "receiving":
            return "the packets did not come from `tx`; the Packet RX block delivers them"
        flags = [
            f"--fft (here {getattr(item, 'fft', '')}) and --prefix"
            if item.name == "ofdm"
            else f"--sps (here {item.sps:g})"
            for item in self._listener.waveforms
        ]
        level = self.input.level_dbfs
        return _EXPLANATIONS[state].format(
            clipped=self.input.clipped_share,
            level=f"{level:.0f} dBFS" if level > SILENCE_DBFS else "the samples are constant",
            agreed=f"the sample rate and {', or '.join(flags)}",
        )

    def lines(self) -> list[str]:
        link = self.statistics
        fates = [
            f"{count} {fate.replace('_', ' ')}"
            for fate, count in self.counts().items()
            if count or fate in ("good", "damaged")
        ]
        lines = [f"Packets   {', '.join(fates)}" + (f"; PER {link.per:.1%}" if link.per else "")]
        if (burst := link.latest_burst) is None:
            return lines
        code, cycles = burst.code, link.mean_cfo_cycles_per_symbol
        symbol_rate = self._listener.symbol_rate(burst)
        unit = "sample" if burst.waveform == "ofdm" else "symbol"
        return [
            *lines,
            f"Code      n = {code.n}, rate {code.rate:g} ({2 * code.rate:g} bits a symbol), "
            f"{burst.waveform}",
            *self._snr_lines(),
            f"Offset    {cycles:+.3%} of the {unit} rate"
            + (f", {cycles * symbol_rate:+.0f} Hz" if symbol_rate else ""),
            *self.input_lines(),
        ]

    def input_lines(self) -> list[str]:
        burst, lines = self.statistics.latest_burst, []
        if burst is not None:
            lines.append(
                f"Level     {burst.level_db:.1f} dB of full scale, peak {self.input.peak_dbfs:.1f}"
            )
        if self.input.clipping:
            lines.append(f"Clipping  {self.input.clipped_share:.1%} of the values; lower the gain")
        if skipped := self._listener.skipped_frames:
            lines.append(f"CPU       no time for the longest list on {skipped} codewords")
        if self.statistics.swapped:
            lines.append("I/Q       I and Q are swapped (the spectrum is inverted); corrected here")
        return lines

    def _snr_lines(self) -> list[str]:
        from ..measure.advice import Losses, advised_preset

        link = self.statistics
        assert link.latest_burst is not None
        snr = f"SNR       {link.mean_snr_db:.1f} dB, lowest {link.lowest_snr_db:.1f} dB"
        if link.low_decoder_snr_db < link.lowest_snr_db - 0.5:
            snr += f" ({link.low_decoder_snr_db:.1f} dB at the decoder)"
        if (best := link.advised_preset) is None:
            return [f"{snr}, below every preset"]
        flags = f"--n {best.n} --rate {best.rate:g}"
        if best is advised_preset(link.low_decoder_snr_db, best.n, Losses()):
            return [f"{snr}, enough for {flags}"]
        return [
            snr,
            f"Advice    {flags} at most, as more is lost than this SNR explains; "
            "look for interference, clipping or dropped samples",
        ]

    def summary(self) -> dict[str, Any]:
        link, heard = self.statistics, self.statistics.bursts > 0
        advised = link.advised_preset
        return {
            "type": "summary",
            **self.counts(),
            "skipped_frames": self._listener.skipped_frames,
            "per": link.per,
            "snr_db": float(link.mean_snr_db) if heard else None,
            "lowest_snr_db": float(link.lowest_snr_db),
            "low_decoder_snr_db": link.low_decoder_snr_db,
            "cfo_cycles_per_symbol": float(link.mean_cfo_cycles_per_symbol) if heard else None,
            "supported_n": advised.n if advised else None,
            "supported_rate": advised.rate if advised else None,
            "iq_swapped": link.swapped > 0,
            "diagnosis": self.diagnosis(),
            "samples": self.input.samples,
            "peak_dbfs": self.input.peak_dbfs,
            "clipped_share": self.input.clipped_share,
            **self._listener.source.counts,
        }

    def finish(self, **fields: Any) -> None:
        """Print the last JSON line, if there are such, with the caller's `fields` added."""
        if self._json_lines:
            self._print({**self.summary(), **fields})
