"""The one account of packets and losses, behind the blocks, `rx` and `measure`.

Each burst whose header was read joins a run, and the gaps in a run's numbers are its losses. A
burst with an intact stamp names its run and its number. Any other is placed by its sequence number,
and that stays a guess: a later burst that falls short of it shows it to be another sender's, and a
stamp takes in the guesses that fit before it and turns away the rest.
"""

from collections.abc import Callable
from typing import Any

from ..modem.header import SEQUENCE_MODULUS
from ..modem.packet import Packet
from .packets import Stamp, is_file_packet, read_stamp
from .runs import MEMORY_BURSTS, Burst, Mode, Place, Run

MAX_STAMPED_RUNS = 64
MAX_GUESSES = 1000  # in a row, that wait for a stamp; then the older half stands


class Account:
    """`settling` is shown a run's guesses before they become final, and `closing` a run that is
    about to be forgotten. Memory is bounded.
    """

    def __init__(
        self,
        settling: Callable[[Run, list[Burst]], None] = lambda run, bursts: None,
        closing: Callable[[Run], None] = lambda run: None,
    ) -> None:
        self.runs: list[Run] = []  # the one heard last comes last
        self.bursts = 0
        self.missed = 0  # inside the runs. It falls when a guess is taken back
        self.repeated = 0  # stamps that did not lie beyond their run's latest
        self._settling, self._closing = settling, closing
        self._stamped: dict[int, Run] = {}
        self._missed_in_closed = 0

    def add(self, packet: Packet, detail: Any = None) -> Burst:
        """`detail` stays with the burst."""
        self.bursts += 1
        payload, sequence = packet.payload, packet.sequence
        mode = Mode(packet.waveform, packet.code.n, packet.code.rate)
        ordinary = packet.crc_ok or is_file_packet(payload)
        sample = int(packet.start_sample)
        burst = Burst(self.bursts, sequence, sample, mode, len(payload), ordinary, detail, sequence)
        stamp = read_stamp(payload)
        if stamp is None or stamp.number % SEQUENCE_MODULUS != sequence:
            self._guess(burst)
        elif (run := self._stamped.get(stamp.run)) and stamp.number <= _settled(run).number:
            self.repeated += 1
            burst.ordinary = True  # a recording that is played in a loop still has its gaps
            self._guess(burst)
        else:
            burst.ordinary, burst.number = False, stamp.number
            self._add_stamped(run or self._open(stamp, burst), stamp, burst)
        return burst

    def _likeliest_place(self, burst: Burst, runs: list[Run]) -> Place | None:
        places = filter(None, (run.place_for(burst) for run in reversed(runs)))
        return min(places, key=lambda place: place.cost, default=None)

    def _guess(self, burst: Burst) -> None:
        run = self.runs[-1] if self.runs else None
        follows = run and run.last.sequence + 1 == burst.sequence and burst.mode in run.modes
        if run and follows and run.ordinary:  # the usual case needs no search
            burst.number = run.last.number + 1
            run.append(burst)
        else:
            self._forget()
            if place := self._likeliest_place(burst, self.runs):
                run, burst.number = place.run, place.number
                self._turn_away(run, run.guesses[: place.kept], run.guesses[place.kept :])
                burst.ordinary |= not (run.ordinary or run.resembles(burst, burst.number))
                run.append(burst)
            else:
                run = Run([burst])
            self._note_heard(run)
        if len(run.guesses) >= (2 * MEMORY_BURSTS if run.ordinary else MAX_GUESSES):
            self._settle(run, len(run.guesses) // 2)

    def _open(self, stamp: Stamp, burst: Burst) -> Run:
        """The run of a first stamp, which may have begun with damaged bursts."""
        damaged = [run for run in self.runs if run.stamp is None and not run.ordinary]
        place = self._likeliest_place(burst, damaged)
        if place and place.number <= stamp.number:
            run = place.run
            self._turn_away(run, run.guesses[: place.kept], run.guesses[place.kept :])
            run.learn(stamp, burst)
        else:
            run = Run([burst])
            run.learn(stamp, burst)
            run.guesses.clear()
        self._stamped[stamp.run] = run
        return run

    def _add_stamped(self, run: Run, stamp: Stamp, burst: Burst) -> None:
        if stamp.total or not run.stamp or not run.stamp.total:
            run.stamp = stamp  # a sender that is stopped early lowers its total
        usual = self.runs[-1:] == [run] and not run.guesses and run.last.number + 1 == burst.number
        if not usual:
            fitting, others = {}, []
            for guess in run.guesses:
                if guess.number < burst.number and run.resembles(guess, guess.number):
                    fitting[guess.number] = guess
                else:
                    others.append(guess)
            if run.settled and burst.number - run.settled.number - 1 > len(fitting):
                self._reclaim(run, burst, fitting)
            self._turn_away(run, [*(fitting[number] for number in sorted(fitting)), burst], others)
        else:
            run.append(burst)
        self._settle(run, len(run.guesses))
        if not usual or not burst.order % MEMORY_BURSTS:
            self._note_heard(run)
            self._forget()

    def _reclaim(self, run: Run, stamped: Burst, fitting: dict[int, Burst]) -> None:
        """Fill the gap before a stamp with the damaged bursts that were guessed to be others'."""
        since = _settled(run)
        for other in self.runs:
            if other is run or not other.guesses or other.last.order < since.order:
                continue
            left = []
            for guess in other.guesses:
                number = stamped.number - (stamped.sequence - guess.sequence) % SEQUENCE_MODULUS
                vacant = since.number < number < stamped.number and number not in fitting
                if vacant and guess.order > since.order and run.resembles(guess, number):
                    guess.number, fitting[number] = number, guess
                else:
                    left.append(guess)
            other.replace_guesses(left)
        self.runs = [other for other in self.runs if other.heard]

    def _turn_away(self, run: Run, kept: list[Burst], others: list[Burst]) -> None:
        if others or kept is not run.guesses:
            run.replace_guesses(kept)
        if others:
            self.runs.append(Run(others))

    def _settle(self, run: Run, count: int) -> None:
        self._settling(run, run.guesses[:count])
        run.settle(count)

    def _note_heard(self, run: Run) -> None:
        self.runs = [*(other for other in self.runs if other is not run), run]
        self.missed = self._missed_in_closed + sum(each.missed for each in self.runs)

    def _forget(self) -> None:
        old = [r for r in self.runs if not r.stamp and self.bursts - r.last.order > MEMORY_BURSTS]
        if len(self._stamped) > MAX_STAMPED_RUNS:
            oldest = min(self._stamped, key=lambda name: self._stamped[name].last.order)
            old.append(self._stamped.pop(oldest))
        for run in old:
            self._closing(run)
            self._missed_in_closed += run.missed
            self.runs.remove(run)


def _settled(run: Run) -> Burst:
    assert run.settled is not None  # a stamp settles its own burst
    return run.settled
