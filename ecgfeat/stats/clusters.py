"""Clustering of subjects: Mahalanobis screening, Ward's method, then k-means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster import hierarchy
from sklearn.cluster import KMeans
from sklearn.covariance import EmpiricalCovariance

from ecgfeat.errors import EcgfeatError
from ecgfeat.stats.tables import check_columns, listed
from ecgfeat.validation import check_number


@dataclass(frozen=True)
class Clusters:
    """The result of `cluster`.

    Attributes
    ----------
    members : DataFrame
        With the index of the data: `cluster` (from 1), `mahalanobis` and `outlier`. Outliers and subjects with a
        missing value have no cluster.
    centres : DataFrame
        A row per cluster: `n`, and the means in the variables' own units.
    linkage : ndarray
        Ward's tree of the clustered subjects, for `scipy.cluster.hierarchy.dendrogram`.
    """

    members: pd.DataFrame
    centres: pd.DataFrame
    linkage: np.ndarray


def cluster(
    data: pd.DataFrame, values: Sequence[str], *, n_clusters: int = 2, outlier_p: float | None = 0.001
) -> Clusters:
    """Group subjects as Hernández-Vicente 2021 does.

    Outliers are set aside, the rest is standardised, and the centres of Ward's clusters start k-means, so the
    result does not depend on a seed. Clusters are numbered by their mean of the first variable.

    Parameters
    ----------
    data : DataFrame
        One row per subject.
    values : sequence of str
    n_clusters : int
    outlier_p : float or None
        A subject is an outlier when the squared Mahalanobis distance (χ² distributed), or the z-score of one
        variable, has a p-value below this. The paper gives no limit. None keeps everyone.
    """
    names = listed(values)
    check_columns(data, numbers=names)
    check_number("n_clusters", n_clusters, at_least=2, integer=True)
    check_number("outlier_p", outlier_p, above=0, at_most=0.5, optional=True)
    table = data[names].astype(float).reset_index(drop=True)
    complete = _standardised(table.dropna(), n_clusters)
    squared = EmpiricalCovariance().fit(complete).mahalanobis(complete) * (1 - 1 / len(complete))
    least_p = np.minimum(stats.chi2.sf(squared, len(names)), 2 * stats.norm.sf(complete.abs().max(axis=1)))
    outlier = pd.Series(least_p < (outlier_p or 0), complete.index)

    kept = _standardised(complete[~outlier], n_clusters)
    linkage = hierarchy.ward(kept)
    starts = kept.groupby(hierarchy.cut_tree(linkage, n_clusters).ravel()).mean()
    model = KMeans(n_clusters, init=starts.to_numpy(), n_init=1).fit(kept.to_numpy())
    numbers = pd.Series(stats.rankdata(model.cluster_centers_[:, 0], "ordinal")[model.labels_], kept.index)

    members = pd.DataFrame(index=table.index).assign(
        cluster=numbers.astype("Int64"),
        mahalanobis=pd.Series(np.sqrt(squared), complete.index),
        outlier=outlier.reindex(table.index, fill_value=False),
    )
    groups = table.groupby(members["cluster"])
    return Clusters(
        members.set_axis(data.index), pd.concat([groups.size().rename("n"), groups.mean()], axis=1), linkage
    )


def _standardised(table: pd.DataFrame, n_clusters: int) -> pd.DataFrame:
    if (distinct := len(table.drop_duplicates())) <= max(n_clusters, table.shape[1]):
        raise EcgfeatError(f"{distinct} distinct, complete subjects are too few for {n_clusters} clusters.")
    if constant := [name for name in table if table[name].nunique() == 1]:
        raise EcgfeatError(f"the column {constant[0]!r} is constant, at least without the outliers: leave it out.")
    return (table - table.mean()) / table.std()
