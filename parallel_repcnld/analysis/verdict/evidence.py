"""Whether a run's evidence may be shown. It never decides convergence."""

import json
from dataclasses import replace

from parallel_repcnld.analysis.statistics.records import Evidence, Finding, Summary
from parallel_repcnld.storage.result import Result

LARGEST_ERROR = 0.5


def with_evidence(summary: Summary, result: Result) -> Summary:
    """For a judged summary. If it was asked for and is withheld, the advice says why."""
    if not (reason := why_withheld(summary, result)):
        stored = json.loads(result.attributes["evidence"])
        return replace(summary, evidence=Evidence(stored["log"], stored["error"]))
    if not result.config["sampler"].get("evidence"):
        return summary
    finding = Finding(f"The evidence is withheld: {reason}.")
    findings, advice = [*summary.findings, finding], [*summary.advice, finding.text]
    return replace(summary, findings=findings, advice=advice)


def why_withheld(summary: Summary, result: Result) -> str:
    """With the remedy. Empty if the evidence stands."""
    stored = json.loads(result.attributes.get("evidence") or "null")
    is_asked = result.config["sampler"].get("evidence")
    if not is_asked and (not stored or stored["doubt"] or stored["error"] > LARGEST_ERROR):
        return "it was not asked for. Run the same command again with --resume --evidence"
    if not stored:
        return "the run has not yet estimated it. Let it finish, or continue it with --resume"
    if not summary.converged and result.config["sampler"]["adjusted"]:
        return "it rests on the draws, and the run has not converged"
    if stored["doubt"] or stored["error"] <= LARGEST_ERROR:
        return str(stored["doubt"])
    return f"its standard error is {stored['error']:.2g}, which is too large to be relied on"
