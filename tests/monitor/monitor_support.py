"""Runs to look at, and the means to look."""

import io
import re
from dataclasses import replace
from html.parser import HTMLParser

from parmin.api import solve
from parmin.coordinator.settings import Settings
from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit
from parmin.jobs.objective import Objective

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
HOSTILE = '=1+1,"</title><img src=x onerror="window.obeyed=1">\x1b[2J\né'


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names = set()
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.names |= {tag, *dict(attrs)}


def cells(page, heading):
    section = page.partition(f"<h2>{heading}</h2>")[2].partition("<h2>")[0]
    return [re.findall("<td[^>]*>(.*?)</td>", row) for row in section.split("<tr>")[2:]]


class Hill:
    """Its top is 10 at (3, 3, 3, 3). It raises at its `fail_at`th evaluation."""

    identity = "hill"

    def __init__(self, objective="height", fail_at=None):
        self.objective, self.fail_at, self.calls = objective, fail_at, 0

    def __call__(self, variables):
        self.calls += 1
        if self.calls == self.fail_at:
            raise ValueError(HOSTILE)
        x = list(variables.values())
        height = 10 - sum((each - 3) ** 2 for each in x)
        return {self.objective: height, "reach": [x[0], x[0] / 7], "depth": x[1], "tilt": x[2]}


def climb(run_dir, model=None, first="a", workers=1, **settings):
    """The optimum is -8 at (1, 4, 5, 0), where every kind of limit is active."""
    model = model or Hill()
    variables = [Variable(name, 0.5, -9, 9) for name in (first, "b", "c")]
    variables.append(Variable("d", -1, -float("inf"), 0))
    limits = Limit("reach", "upper", 1), Limit("depth", "lower", 4), Limit("tilt", "equal", 5)
    job = Job(
        model,
        tuple(variables),
        Objective(maximized=(model.objective,)),
        limits,
        Settings(**settings),
        workers,
    )
    job = replace(job, settings=replace(job.settings, run_dir=run_dir))
    return solve(job.problem(), job.settings, workers)


def climb_with_hostile_names(run_dir, **keywords):
    return climb(run_dir, Hill(f"@{HOSTILE}", fail_at=3), first=HOSTILE, **keywords)
