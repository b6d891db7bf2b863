"""The steps from the results to figures/ and report.html."""

import json
from html import escape

from gasp.io.atomic import atomic_path
from gasp.study.layout import Results
from gasp.study.schema import Study


def figures(study: Study, results: Results) -> None:
    results.figures.mkdir(parents=True, exist_ok=True)


def report(study: Study, results: Results) -> None:
    summary = json.loads(results.summary.read_text(encoding="utf-8"))
    body = "".join(f"<p>{escape(line)}</p>" for line in summary["warnings"] + summary["findings"])
    with atomic_path(results.report) as draft:
        draft.write_text(f'<!doctype html><meta charset="utf-8"><h1>{escape(study.name)}</h1>{body}', "utf-8")
