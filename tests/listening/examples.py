"""A made-up listening test's truth, and its sheets as the page would save them."""

import warnings
import zlib

from wavegrad_tf.listening.scoring import score_test

TRUTH = {"recordings": 4.5, "$our <b>model$": 3.5, "griffinlim": 2.0}


def filled(key, number, **changes):
    scores = {token: TRUTH[key.stimuli[token][0]] for token in key.sheets[number - 1]}
    head = {"format": "wavegrad-tf ratings", "version": 2, "test": key.test, "sheet": number}
    return {**head, "rater": f"a{number}", "headphones": True, "scores": scores, **changes}


def code(key, number, edition=1, **changes):
    """The page's tests hold the page to this."""
    own = filled(key, number, **changes)
    scores = map(own["scores"].get, key.sheets[number - 1])
    marks = "".join(f"{2 * score - 1:g}" if score else "X" for score in scores)
    body = f"WGRATE{edition}T{own['test']}R{own['rater']}S{number}{'NY'[own['headphones']]}{marks}K"
    return f"{body}{zlib.crc32(body.upper().encode()):08x}".upper()


def scored(made, *paths, keep=()):
    """The means, how many ratings count, and what was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = score_test(made[0], paths, keep)
    means = {system: mean.value for system, mean in results.means.items()}
    return means, len(results.ratings.score), "\n".join(str(own.message) for own in caught)


def counted(made, *paths):
    """As `scored`, where every rating that counts must be true."""
    means, count, said = scored(made, *paths)
    assert means == TRUTH
    return count, said
