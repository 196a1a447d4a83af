"""Plays drills as a trainee would."""

import backfeed


def order(drill, *orders):
    for text in orders:
        drill.act(*text.split())
    return drill


def wait_until(drill, minute):
    if (left_min := minute - drill.observe()["time_min"]) > 0:
        drill.advance(left_min)
    return drill


def play(scenario, script, folder=None):
    """`script` has the orders by the minute at which they are given."""
    drill = backfeed.Drill(backfeed.load_scenario(scenario) if isinstance(scenario, str) else scenario, folder)
    for minute, orders in script.items():
        order(wait_until(drill, minute), *orders.split(", "))
    return drill


def marks_of(drill):
    return drill.finish().summary["drill"]


def follow_hints(drill):
    while not drill.is_over:
        if action := drill.hint()["action"]:
            drill.act(**action)
        else:
            drill.advance()
    return drill.finish()


def send(drill, crew, words):
    """To the first job whose text has these words."""
    drill.act("send", "crew", crew, job=next(job["job"] for job in drill.observe()["jobs"] if words in job["text"]))
