"""What the UI says of each column that is ours rather than the user's."""

ROWS = {
    "_file": "The file that the line was read from.",
    "_line": "Its line in that file.",
    "_time": "When the unit went through the step.",
    "_partition": "The day or lot with which the row was written.",
    "_imputed": "The variables whose values in this row are estimates.",
}
UNCERTAINTY = ROWS | {
    "variable": "The variable that had no valid reading.",
    "value": "The estimate, as in the imputed table.",
    "sd": "Its posterior standard deviation.",
    "lower": "The lower end of its interval.",
    "upper": "The upper end of its interval.",
    "status": "imputed, too_little_data, or not_estimated.",
    "reason": "absent, status_word, invalid or censored.",
    "as_read": "What the file had in the cell.",
    "beats_mean": "Whether estimates of this variable beat its mean on held-out readings.",
    "p_out_of_spec": "The probability that the true value is outside the variable's spec.",
    "beats_simple": "Whether they beat the simple rule. NULL with too few readings to tell.",
    "novelty": "The share of the measured units that are less unusual than this one.",
}
_STEP_AND_DAY = {
    "step": "The process step. All steps share this table.",
    "day": "The day on which the units went through it. NULL in a step with no time.",
}
MISSINGNESS = _STEP_AND_DAY | {
    "partition": "The day or lot with which the units were written.",
    "variable": "The variable whose gaps are counted.",
    "units": "The partition's units of that day.",
    "gaps": "Those of them with no valid reading of the variable.",
    "rate": "Gaps over units.",
    "skipped": "Gaps of units for which the step reported nothing at all.",
    "outage": "Gaps in a run too long to be chance.",
    "scattered": "The other gaps.",
    "out_of_range": "Invalid or censored readings, which also count as outage or scattered.",
}
FITS = _STEP_AND_DAY | {
    "rows": "The units that the fit saw, its window included.",
    "variables": "The variables that it estimated.",
    "chains": "The independent runs of the sampler.",
    "iterations": "The iterations that each chain kept.",
    "rhat": "How far the chains disagree. It is near 1 when they agree.",
    "ess": "The number of independent draws that the kept ones are worth.",
    "converged": "Whether the chains agreed before the cap on iterations.",
    "message": "The same, in words.",
    "weights": "The weight of each of the model's structures.",
    "seconds": "How long the fit took.",
    "strata": "The groups whose labels each had their own level and spread.",
}
