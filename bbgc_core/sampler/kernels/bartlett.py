"""Square roots of Wishart draws. For the small matrices of step B, calling LAPACK costs more than the arithmetic."""

import numpy as np

from bbgc_core.compiling import kernel


@kernel
def wishart_roots(
    inverse_scales: np.ndarray,  # (k, p, p), each LLᵀ
    squares: np.ndarray,  # (k, p): chi-square draws, for the diagonal of Bartlett's lower triangle A
    normals: np.ndarray,  # (k, p, p): standard normal; those below the diagonal complete A
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the roots R = L⁻ᵀA, the log determinants of RRᵀ, and for each a draw from N(0, (RRᵀ)⁻¹)."""
    count, p, _ = inverse_scales.shape
    roots = np.zeros((count, p, p))
    log_determinants = np.zeros(count)
    deviations = np.zeros((count, p))
    factor = np.zeros((p, p))
    for k in range(count):
        scale = inverse_scales[k]
        root = roots[k]
        deviation = deviations[k]
        for j in range(p):
            reciprocal = 0.0
            for i in range(j, p):
                entry = scale[i, j]
                for before in range(j):
                    entry -= factor[i, before] * factor[j, before]
                if i == j:
                    entry = max(entry, 1e-9 * scale[j, j])
                    reciprocal = 1 / np.sqrt(entry)
                    log_determinants[k] += np.log(squares[k, j] / entry)
                factor[i, j] = entry * reciprocal
            for before in range(j):
                root[j, before] = normals[k, j, before]
            root[j, j] = np.sqrt(squares[k, j])
            deviation[j] = normals[k, j, j]

        # The deviation is L A⁻ᵀ times the normals that A left unused.
        for i in range(p - 1, -1, -1):
            solved = deviation[i] / root[i, i]
            deviation[i] = solved
            for j in range(i):
                deviation[j] -= solved * root[i, j]
        for i in range(p - 1, -1, -1):
            entry = 0.0
            reciprocal = 1 / factor[i, i]
            for j in range(i + 1):
                entry += factor[i, j] * deviation[j]
            deviation[i] = entry
            for j in range(p):
                root[i, j] *= reciprocal
            for above in range(i):
                entry = factor[i, above]
                for j in range(p):
                    root[above, j] -= entry * root[i, j]
    return roots, log_determinants, deviations
