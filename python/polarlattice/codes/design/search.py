"""Search the recipes for the SC code of lowest threshold, or of highest rate.

The constants here are empirical. They choose where to look, and so affect how good a design is and
how long it takes, but never whether its threshold holds: that is bounded afresh for each draft.
"""

import dataclasses
import math

from ...construction.sets import FROZEN
from ...theory.limits import capacity, shannon_snr_db
from ..engine.layout import walked_levels
from .drafts import Draft, Goal, Recipe, draft, normalised, sc_threshold_db, with_threshold

MAX_RATE = 6
BPSK = Recipe(0.11, bpsk=True)
# The best recipe hardly moves with the length, so longer codes borrow it from this one.
_LONGEST_SEARCH = 1 << 13
# Longer codes come so near capacity that they need a flatter top lattice.
_LONGEST_BORROWING = 1 << 17


def _usual_gap_db(goal: Goal, rate: float) -> float:
    """A first guess at the distance from Shannon.

    It follows the SC designs at n = 1024 and FER 1e-3, which lie 2.3 dB off at rate 2 and 3.5 dB
    at rate 0.25. The gap of a polar code shrinks as a power of n, here the fifth root.
    """
    tightness = math.sqrt(math.log(goal.n / goal.fer) / math.log(goal.n / 1e-3))
    return (2.1 + 0.45 / max(rate, 0.25)) * (1024 / goal.n) ** 0.2 * tightness


def _recipes(goal: Goal, rate: float, shift: float) -> list[Recipe]:
    """A grid round σ̃ = 0.35, where Z/2Z still carries a third of a bit and 4Z needs no code."""
    if shift == 0.5 and rate < 0.3:
        return [BPSK, BPSK._replace(sigma=0.05), *([Recipe(0.42)] if rate > 0.1 else [])]
    sigmas = [0.35, 0.38, 0.42] if goal.n >= 1024 else [0.24, 0.27, 0.3, 0.33, 0.36, 0.4]
    if rate > 5:  # eight levels leave less room above the data
        sigmas[-1] = 0.32 if goal.n >= 1024 else 0.21
    if goal.fer < 1e-6 and goal.n < 1024:
        sigmas += [0.15, 0.18]
    recipes = [Recipe(sigma, shift) for sigma in sigmas]
    if shift == 0.5 and rate <= 1:
        recipes += [BPSK, Recipe(0.3)]
    return recipes


def settle(goal: Goal, k: int, recipe: Recipe, snr_db: float) -> Draft | None:
    """Rebuild a recipe at its own threshold until the two agree, and keep the best attempt."""
    attempts: list[Draft] = []
    for _ in range(8):
        attempt = draft(goal, k, recipe, snr_db)
        if attempt is None:
            snr_db += 1.5
            continue
        attempts.append(with_threshold(attempt))
        move = attempts[-1].code.snr_db - snr_db
        if abs(move) < 0.12 or len(attempts) == 3:
            break
        # The paper's shaper keeps the power that it is given, so its threshold overshoots.
        snr_db += move / 2 if goal.shaping == "gaussian" else move
    return min(attempts, key=lambda attempt: attempt.code.snr_db, default=None)


def _cost(attempt: Draft) -> float:
    """The optimum is flat, so the time of a level is worth a few hundredths of a dB."""
    code = attempt.code
    return code.snr_db + 0.01 * code.levels + 0.02 * walked_levels(code.roles != FROZEN)


def best_draft(goal: Goal, k: int, shift: float) -> Draft | None:
    """The draft of lowest threshold that carries k bits."""
    rate = (k + goal.crc_bits) / goal.n
    recipes = _recipes(goal, rate, shift)
    if goal.n > _LONGEST_SEARCH:
        shorter = goal._replace(n=_LONGEST_SEARCH, crc_bits=0)
        if model := best_draft(shorter, max(8, round(rate * shorter.n / 8) * 8), shift):
            # BPSK gains less from length than the shaped codes do.
            rivals = [Recipe(0.42)] if model.recipe.bpsk and rate > 0.3 else []
            recipes = [model.recipe, *rivals]
            if goal.n > _LONGEST_BORROWING and not model.recipe.bpsk and rate <= 5:
                recipes = [Recipe(0.45, shift)]
    snr_db, best = float(shannon_snr_db(rate)) + _usual_gap_db(goal, rate), None
    for recipe in recipes:
        attempt = settle(goal, k, recipe, snr_db)
        if attempt and (best is None or _cost(attempt) < _cost(best)):
            best, snr_db = attempt, attempt.code.snr_db
    return best


def finish(attempt: Draft) -> Draft:
    """Measure the power closely, and round the threshold up to 0.01 dB."""
    code, sent = normalised(attempt.code)
    snr_db = math.ceil(100 * sc_threshold_db(code, sent, 0.005)) / 100
    return Draft(dataclasses.replace(code, snr_db=snr_db), sent, attempt.recipe)


def fastest_draft(goal: Goal, snr_db: float, shift: float) -> Draft | None:
    """The finished draft of highest rate that holds at `snr_db`; None if not even a byte does."""
    most = MAX_RATE * goal.n
    step = 8 * max(1, goal.n // 16384)
    near_db = 0.025 if goal.shaping == "gaussian" else 0.005  # its attempts cost far more

    def on_grid(rate: float) -> int:
        return min(max(int(rate * goal.n / step) * step, 8), most)

    k = on_grid(capacity(snr_db - _usual_gap_db(goal, capacity(snr_db))))
    holds: Draft | None = None
    fails, searched_k, attempt = most + 1, 0, None
    for _ in range(16):
        if attempt and abs(k - searched_k) < 0.1 * k:
            attempt = settle(goal, k, attempt.recipe, snr_db)
        else:
            attempt, searched_k = best_draft(goal, k, shift), k
        if attempt and attempt.code.snr_db < snr_db + 0.03:
            attempt = finish(attempt)
        threshold = attempt.code.snr_db if attempt else snr_db + 3
        if threshold <= snr_db:
            holds = attempt
        else:
            fails = k
        lowest = holds.code.k + step if holds else 8
        if lowest >= fails or (holds and snr_db - holds.code.snr_db < near_db):
            break
        guess = on_grid(capacity(shannon_snr_db(k / goal.n) + snr_db - 0.005 - threshold))
        k = min(max(guess, lowest), max(fails - step, lowest))
    return holds
