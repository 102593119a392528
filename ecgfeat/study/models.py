"""The comparison of a study's candidates, and the pipelines that it leaves."""

import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ecgfeat.risk import SurvivalKFold, compare_markers
from ecgfeat.study.analysis import Findings, attempt
from ecgfeat.study.cohort import Cohort
from ecgfeat.study.grid import GridChoice
from ecgfeat.study.markers import MarkerColumns
from ecgfeat.study.plan import Plan

Models = dict[tuple[str, str], Pipeline]


def compare_candidates(plan: Plan, cohort: Cohort, findings: Findings, n_jobs: int) -> Models:
    """Adds the comparison's tables, and gives the pipeline of each endpoint and candidate, fitted on everybody."""
    file, given = plan.file, plan.file.comparison
    models: Models = {}
    for endpoint in file.outcome.endpoints if plan.candidates or file.analysis.clinical else ():
        with attempt("Comparison"):
            found = compare_markers(
                cohort.table,
                {endpoint: cohort.outcome(file.outcome, endpoint).competing_y},
                plan.candidates,
                baseline=file.analysis.clinical,
                cutoffs=plan.cutoffs,
                horizon=file.outcome.horizon,
                estimator=plan.estimator,
                param_grid=given.tune,
                prepare=_grid_choice(plan),
                cv=SurvivalKFold(given.folds, n_repeats=given.repeats, random_state=file.seed),
                groups=None if given.groups is None else cohort.table[given.groups],
                n_jobs=n_jobs,
            )
            findings.add("comparison", found.table)
            for name in ("folds", "calibration", "predictions"):
                findings.add(name, getattr(found, name))
            if plan.grid is not None and found.models:
                choice = next(iter(found.models.values()))["prepare"]
                points = pd.DataFrame(plan.grid.points, dtype=object).map(str)
                points = points.assign(harrell_c=choice.scores_, chosen=points.index == choice.best_)
                findings.add("grid", points.assign(n=len(cohort.table)), endpoint=endpoint)
            models |= {key: _from_files(plan, model) for key, model in found.models.items()}
    return models


def _grid_choice(plan: Plan) -> GridChoice | None:
    if plan.grid is None or plan.file.grid is None:
        return None
    cv = SurvivalKFold(plan.file.grid.folds, random_state=plan.file.seed)
    term, groups = plan.file.grid.term, plan.file.comparison.groups
    return GridChoice(term, plan.grid.columns, len(plan.grid.points), plan.cutoffs, cv, groups)


def _from_files(plan: Plan, model: Pipeline) -> Pipeline:
    """The model behind the steps that measure what it uses, at the chosen grid point and without this run's cache."""
    steps, columns = dict(model.steps), model["terms"].columns_
    choice = steps.pop("prepare", None)
    features = {kind: [c for c in columns if plan.origins.get(c, [None])[0] == kind] for kind in plan.steps}
    measuring = []
    for kind, step in plan.steps.items():
        if plan.grid is not None and plan.grid.recordings == kind:
            tuned = [column for column in features[kind] if column in plan.grid.columns]
            features[kind] = [column for column in features[kind] if column not in tuned]
            measuring.append((f"tuned_{kind}", plan.grid.step_at(plan.grid.points[choice.best_]), tuned))
        measuring.append((f"ecg_{kind}", step, features[kind]))
    return Pipeline([*((name, _narrowed(plan, step, used)) for name, step, used in measuring if used), *steps.items()])


def _narrowed(plan: Plan, step: MarkerColumns, features: list[str]) -> MarkerColumns:
    families = list(dict.fromkeys(plan.origins[column][1] for column in features))
    return clone(step).set_params(markers=families, features=features)
