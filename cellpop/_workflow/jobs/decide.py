"""The job that ends a round of trials, and the outcomes that it reads from their archives."""

import json
from itertools import islice
from pathlib import Path

from cellpop._columns import TABLES
from cellpop._errors import CellpopError
from cellpop._measure.outputs import Estimate
from cellpop._storage.atomic import write_text
from cellpop._storage.result_chunks import read_chunks
from cellpop._sweeps.rounds import next_round
from cellpop._sweeps.trials import Outcome
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.planning.rounds import round_file, stored_rounds


def outcomes_of(plan: Plan) -> list[Outcome]:
    """Return the outcome at each of a plan's points, once they are all measured."""
    found = [
        Outcome(point, count, "", False, {}, {})
        for point, count in zip(plan.points, plan.counts, strict=True)
    ]
    wanted = {"answer", "may_hide_outcome", *TABLES["outputs"].variables}
    for point, chunk in read_chunks(plan.archives, wanted):
        if "output" in chunk.labels:
            (method,) = chunk.labels["method"]
            rows = zip(*(column[0].tolist() for column in chunk.values.values()), strict=True)
            estimates = (Estimate(*row) for row in rows)
            found[point].estimates[method] = dict(
                zip(chunk.labels["output"], estimates, strict=True)
            )
            found[point].runs[method] = plan.verified_folders(point)[method]
        else:
            found[point] = found[point]._replace(**{k: v.item() for k, v in chunk.values.items()})
    return found


def decide(results: Path, study: str, name: str) -> None:
    """Write the outcomes of the round `name`, with the round that follows from all so far."""
    plan = Plan.load(results / study)
    plan.check_data()
    key, _, number = name.rpartition("-")
    earlier = list(islice(stored_rounds(plan.results, key), int(number)))
    if plan.round != name or len(earlier) < int(number):
        raise CellpopError(f"{plan.results}: its rounds changed during the run; run again")
    outcomes = outcomes_of(plan)
    history = [Outcome.restored(one) for stored in earlier for one in stored["outcomes"]]
    following = next_round(plan.study, history + outcomes)
    if not following.pop("is_last", False):
        following["name"] = f"{key}-{int(number) + 1}"
    write_text(
        round_file(plan.results, name), json.dumps({"outcomes": outcomes, "next": following})
    )
