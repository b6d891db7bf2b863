"""One cluster job's outputs, fitted and analysed in a draft. The steps proper then find that work kept."""

import shutil
from contextlib import suppress
from dataclasses import replace

from gasp.errors import GaspError
from gasp.study.per_output.kept import link
from gasp.study.planning.plan import Plan
from gasp.study.steps import distribution, effects, fit, indices, screen, validate


def run(plan: Plan, job: int, threads: int = 1) -> None:
    draft = replace(plan, results=plan.results.draft(f"outputs-{job}"))
    shutil.rmtree(draft.results.root, ignore_errors=True)
    link(plan.results.ensemble, draft.results.ensemble)
    # The step proper meets the same refusal, and knows whether it stops the study.
    with suppress(GaspError):
        fit.fit_all(draft.study, draft.results, plan.output_jobs()[job])
        for step in (validate, indices, screen, effects, distribution):
            step.analyse(draft.study, draft.results)
    shutil.rmtree(draft.results.root, ignore_errors=True)
