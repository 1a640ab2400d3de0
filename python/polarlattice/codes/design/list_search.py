"""Design for the CRC-aided list decoder. No bound covers it, so its threshold is simulated.

A list recovers from most single wrong decisions, so its best sets are those of an SC design for
a far higher error rate. How much higher is an empirical rule, which every preset was made with;
the threshold is then counted, and does not rest on it.
"""

import dataclasses
import math

from ..shaped import ShapedCode
from .drafts import Draft, Goal, Recipe, draft, normalised
from .search import BPSK, best_draft, finish
from .trials import Count, Trial, allowed_errors

MAX_SHAPER_LIST = 32  # a longer one saves little more power, at several times the cost
# Samples simulated for each error at the threshold. Beyond this the SC bound stands in.
MAX_SAMPLES_PER_ERROR = 1.1e8
_LOCATING_SAMPLES = 1e8
_LOCATING_ERRORS = 60
_GUESS_ERRORS = 20


def can_simulate(goal: Goal) -> bool:
    return goal.n / goal.fer <= MAX_SAMPLES_PER_ERROR


def _with_lists(code: ShapedCode, list_size: int) -> ShapedCode:
    return normalised(code.with_lists(list_size, min(list_size, MAX_SHAPER_LIST)))[0]


def _rivals(goal: Goal, model: Draft, list_size: int) -> list[Draft]:
    """Drafts with sets for the list. Near BPSK's limit, list shaping may turn the SC verdict."""
    k, shift = model.code.k, model.recipe.shift
    recipes = [model.recipe]
    if shift == 0.5 and 0.4 < k / goal.n < 0.8:
        recipes = [BPSK, Recipe(0.36)]
    # For list 8 and FER 1e-3: sets on which SC loses 0.11, built 0.67 dB below the SC threshold
    # at n = 1024. The rate 2 preset bears that out: SC loses 0.08 there, and the gain is 0.8 dB.
    budget = goal.fer ** (1 / (1 + 0.7 * math.log2(list_size)))
    snr_db = model.code.snr_db - 0.28 * math.log2(list_size) ** 0.8 * (1024 / goal.n) ** 0.2
    attempts = [draft(goal, k, recipe, snr_db, budget) for recipe in recipes]
    return [attempt for attempt in attempts if attempt] or [model]


def list_code(
    goal: Goal, k: int, shift: float, list_size: int, guess_db: float | None = None
) -> tuple[ShapedCode, Count | None] | None:
    """A code for this list, with the count that proves its threshold; None if k does not fit.

    A good `guess_db` at the threshold saves most of the search, and is proved by a short count.
    """
    model = best_draft(goal, k, shift)
    if model is None:
        return None
    if not can_simulate(goal):
        # A frame that SC decodes passes the CRC, so the SC bound holds for the list as well.
        return finish(model._replace(code=_with_lists(model.code, list_size))).code, None
    rivals = _rivals(goal, model, list_size)
    if guess_db is not None and len(rivals) == 1:
        trial = Trial(_with_lists(rivals[0].code, list_size))
        snr_db, count = trial.confirm(guess_db, goal.fer, _GUESS_ERRORS)
        return dataclasses.replace(trial.code, snr_db=snr_db), count
    affordable_fer = _LOCATING_ERRORS * goal.n / _LOCATING_SAMPLES
    locating_fer = max(goal.fer, min(affordable_fer, 0.02))
    located = []
    for attempt in rivals:
        trial = Trial(_with_lists(attempt.code, list_size))
        located.append((trial.locate(attempt.code.snr_db, locating_fer, _LOCATING_ERRORS), trial))
    snr_db, trial = min(located, key=lambda pair: pair[0])
    errors = max(30, min(200, int(2e8 * goal.fer / goal.n)))
    aim = 0.85 * goal.fer * allowed_errors(math.ceil(errors / goal.fer), goal.fer) / errors
    snr_db, count = trial.confirm(snr_db + trial.step_db(locating_fer, aim), goal.fer, errors)
    if count.fer < 0.75 * aim:  # the estimate was too cautious: try once lower
        lower_db = snr_db + trial.step_db(count.fer, aim)
        snr_db, count = min((snr_db, count), trial.confirm(lower_db, goal.fer, errors))
    return dataclasses.replace(trial.code, snr_db=snr_db), count
