"""Splits a wide table into blocks of related columns, so that cost grows with its width and not with the cube of it."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

WIDEST = 112


def column_blocks(scores: np.ndarray, columns: np.ndarray, widest: int = WIDEST) -> list[np.ndarray]:
    """scores is (n, p), with NaN at gaps."""
    if len(columns) <= widest:
        return [columns]
    filled = np.nan_to_num(scores[:, columns] - np.nanmean(scores[:, columns], axis=0))
    filled /= np.maximum(np.linalg.norm(filled, axis=0), 1e-6)
    distances = squareform(np.maximum(1 - np.abs(filled.T @ filled), 0), checks=False)
    related = columns[leaves_list(linkage(distances, "average"))]
    return [np.sort(block) for block in np.array_split(related, -(-len(columns) // widest))]
