"""The result of choosing a bandwidth."""

from dataclasses import dataclass

from segshift._types import Array, Mask


@dataclass(frozen=True, eq=False)
class BandwidthChoice:
    """A bandwidth, and the sweep that it was chosen from.

    The sweep's arrays have an entry for each step; for "adaptive", a row of them for each domain.

    Attributes:
        bandwidth: For `segment` or `cluster` with the same options. For "adaptive", it is the
            median of `bandwidths`, which is what they are to be given instead.
        clusters: The number of clusters or segments in the chosen result.
        method, algo: As given, or their defaults.
        candidates: The bandwidths tried, ascending.
        cluster_counts: The number of clusters at each.
        scores: The covering of the parts that `regions` finds, or the silhouette score; for
            "stability", the factor in bandwidth over which the outcome lasts; for "adaptive", the
            share of the points that chose the candidate.
        eligible: False for an outcome that is one cluster and a few outliers, or mostly single
            points; for "adaptive", false at the range's two ends.
        one_cluster: Whether the data is one cluster, apart from outliers, at every candidate.
        at_range_end: Whether the best outcome reaches an end of the range, so that a better one
            may lie beyond it.
        sample_labels: Except for "adaptive", (steps, m) the clusters of the points scored.
        bandwidths: For "adaptive": (n, d) for points, and (height, width, axes) for an image.
        axes: The names along the last axis of `bandwidths`.
        domains: For "adaptive", the names of each domain's axes, in the order of their turns.
    """

    bandwidth: float
    clusters: int
    method: str
    algo: str
    candidates: Array
    cluster_counts: Array
    scores: Array
    eligible: Mask
    one_cluster: bool
    at_range_end: bool
    sample_labels: Array | None = None
    bandwidths: Array | None = None
    axes: tuple[str, ...] | None = None
    domains: tuple[tuple[str, ...], ...] | None = None
