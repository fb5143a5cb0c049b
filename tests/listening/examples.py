"""A made-up listening test's truth, and its sheets as the page would save them."""

TRUTH = {"recordings": 4.5, "$our <b>model$": 3.5, "griffinlim": 2.0}


def filled(key, number, **changes):
    scores = {token: TRUTH[key.stimuli[token][0]] for token in key.sheets[number - 1]}
    head = {"format": "wavegrad-tf ratings", "version": 2, "test": key.test, "sheet": number}
    return {**head, "rater": f"r{number}", "headphones": True, "scores": scores, **changes}
