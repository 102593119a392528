"""MLflow: where runs go, and what a study logs."""

import logging
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Users hold patient data, and MLflow's telemetry starts at import.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")  # the default waits minutes for a server that is down

import mlflow
import mlflow.sklearn
import numpy as np
import skops.io
from mlflow.exceptions import MlflowException
from sklearn.pipeline import Pipeline

from ecgfeat.errors import EcgfeatError
from ecgfeat.files import writing
from ecgfeat.study.provenance import versions

FORMAT = 1
_URI_VARIABLE = "MLFLOW_TRACKING_URI"
_MODEL_NEEDS = ("ecgfeat", "scikit-learn", "scikit-survival", "skops", "pandas", "numpy")


def tracking_uri() -> str:
    return os.environ.get(_URI_VARIABLE) or f"sqlite:///{(Path.cwd() / 'mlruns' / 'mlflow.db').as_posix()}"


def shown(uri: str) -> str:
    """Without a password."""
    return re.sub(r"(?<=://)[^/@]*@", "", uri)


def how_to_open(uri: str) -> str:
    return shown(uri) if uri.startswith("http") else f"mlflow ui --backend-store-uri {shlex.quote(shown(uri))}"


@contextmanager
def experiment(name: str) -> Iterator[str]:
    """Point MLflow at `tracking_uri` for this block only. Gives the ID of the experiment, which is made if new."""
    uri, variable = tracking_uri(), os.environ.get(_URI_VARIABLE)
    before = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
    logger = logging.getLogger("mlflow")
    level = logger.level
    logger.setLevel(logging.ERROR)
    artifacts = None
    if not variable:
        artifacts = Path.cwd() / "mlruns" / "artifacts"
        with writing(artifacts):
            artifacts.mkdir(parents=True, exist_ok=True)
    try:
        mlflow.set_tracking_uri(uri)
        found = mlflow.get_experiment_by_name(name)
        yield found.experiment_id if found else mlflow.create_experiment(name, artifacts and artifacts.as_uri())
    except MlflowException as error:
        raise EcgfeatError(f"MLflow cannot log to {shown(uri)}: {shown(error.message)}") from error
    finally:
        logger.setLevel(level)
        mlflow.set_tracking_uri(before)  # which also sets the variable
        os.environ.pop(_URI_VARIABLE, None)
        os.environ.update({_URI_VARIABLE: variable} if variable else {})


@contextmanager
def tracked_run(experiment_name: str, run_name: str) -> Iterator[Any]:
    """An open run, tagged with the versions. Gives the `mlflow` module, whose functions log to it."""
    with experiment(experiment_name) as experiment_id, _run(experiment_id, run_name):
        yield mlflow


def _run(experiment_id: str, name: str) -> Any:
    tags = {"ecgfeat.format": str(FORMAT), **{f"version.{library}": number for library, number in versions().items()}}
    return mlflow.start_run(experiment_id=experiment_id, run_name=name, tags=tags, nested=bool(mlflow.active_run()))


def log_values(parameters: Mapping[str, Any], metrics: Mapping[str, Any], tags: Mapping[str, Any]) -> None:
    mlflow.log_params(_with_legal_keys(flattened(parameters)))
    mlflow.log_metrics(_with_legal_keys({key: float(value) for key, value in metrics.items() if np.isfinite(value)}))
    mlflow.set_tags(_with_legal_keys(tags))


@contextmanager
def child_run(name: str) -> Iterator[None]:
    with _run(mlflow.active_run().info.experiment_id, name):
        yield


def log_pipeline(pipeline: Pipeline) -> str:
    """The URI that `mlflow.sklearn.load_model` takes. The file is skops, not a pickle."""
    known = versions()
    return mlflow.sklearn.log_model(
        pipeline,
        name="pipeline",
        serialization_format="skops",
        skops_trusted_types=skops.io.get_untrusted_types(data=skops.io.dumps(pipeline)),
        pip_requirements=[f"{name}=={known[name]}" for name in _MODEL_NEEDS],
        metadata={"ecgfeat_format": FORMAT},
    ).model_uri


def flattened(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def _with_legal_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """MLflow takes few signs in a key; "PRD+" and "PRD*" must still stay two."""
    legal: dict[str, Any] = {}
    for key, value in values.items():
        name = re.sub(r"[^\w\-. ]", "_", key)[:240]
        while name in legal:
            name += "_"
        legal[name] = value
    return legal
