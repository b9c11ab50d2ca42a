"""What the report can ask attention for, most urgent first, and what to do about each."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Topic:
    urgency: Literal["act", "check", "know"]
    title: str
    advice: str


# A check's topic has the check's name.
TOPICS = {
    "withheld": Topic(
        "act",
        "Results were withheld",
        "These units have no rows in the filled tables. Remove the cause, then run bbgc again.",
    ),
    "refused": Topic(
        "act",
        "Files were refused",
        "Their readings are not in this report. Correct the file or the config, then run bbgc again.",
    ),
    "out_of_date": Topic(
        "act", "Results are out of date", "What follows may not reflect the newest readings. Run bbgc again."
    ),
    "out_of_spec": Topic(
        "act", "Measured out of spec", "These are readings, not estimates. Follow your out-of-spec procedure."
    ),
    "suspect_out_of_spec": Topic(
        "act",
        "Out of spec as read, but probably misread",
        "Confirm or measure again before you release these units. Until corrected, the readings stay in the tables, "
        "and out of the estimates, charts and Ppk.",
    ),
    "measure": Topic(
        "act",
        "Units to measure",
        "Measure from the top, but keep a quarter of your metrology for every n-th unit. An invalid or beyond-range "
        "reading may be a real excursion, so it comes first. A novel unit is unlike those that were measured.",
    ),
    "track_record": Topic(
        "act",
        "Estimates missed the readings that came later",
        "Do not release units on these estimates. Measure more, and look for a change that no sensor sees: the track "
        "record shows which tool or product.",
    ),
    "dead_sensor": Topic(
        "act",
        "Sensors have stopped reporting",
        "Check the sensor and its link. The longer it is out, the less its estimates can follow the process.",
    ),
    "stuck_sensor": Topic(
        "act",
        "Sensors look stuck",
        "Check the sensor. Its repeated value counts as a measurement, and estimates lean on it.",
    ),
    "no_data": Topic("check", "Data is not arriving", "Check that the exports still reach the folder in the config."),
    "rejected": Topic(
        "check",
        "Rows were left out",
        "A unit whose reading was left out looks unmeasured. The table quality.rejects has each file and line.",
    ),
    "outside": Topic(
        "check",
        "Units lie outside the configured dates",
        "They have no results. Check their times, and start and end under [partitions].",
    ),
    "open_outage": Topic(
        "check", "Sensors were out at the end of the day", "It may be a passing outage. Check that they have come back."
    ),
    "rate_jump": Topic(
        "check",
        "More readings are missing than usual",
        "Ask whether a sampling plan changed, or an export is late or incomplete.",
    ),
    "ranges": Topic(
        "check",
        "Many readings are invalid or beyond range",
        "Check the gauge, its units, and the variable's valid range in the config.",
    ),
    "cut_off": Topic(
        "check",
        "Readings seem cut off at a limit",
        "If the gauge fails past a limit, estimates fall on the safe side of it and the risk of being out of spec is "
        "understated. Do not ship on them; measure another way.",
    ),
    "own": Topic("check", "Your own checks failed", "They are set under [checks] in the config."),
    "coverage": Topic(
        "check",
        "Intervals were too narrow",
        "Take the intervals and the risks as optimistic, and measure more units until this passes.",
    ),
    "accuracy": Topic(
        "check",
        "Estimates were worse than the simple rule",
        "The process may have changed. Do not use these estimates to judge single units.",
    ),
    "converged": Topic(
        "check", "The calculation had not settled", "The estimates are noisier than usual. Confirm close calls."
    ),
    "low_ppk": Topic(
        "check",
        "Process capability is low",
        "Ppk is under 1 even at the top of its interval, so expect units out of spec. Centre or tighten the process.",
    ),
    "unmeasured": Topic(
        "know",
        "The day rests on estimates alone",
        "A shift that no earlier step saw will stay hidden until readings arrive. They then replace the estimates.",
    ),
    "suspect": Topic(
        "know",
        "Readings were set aside as gross errors",
        "They stay in the tables, and out of the estimates, charts and Ppk. quality.suspect_readings lists them all.",
    ),
    "missing_rate": Topic(
        "know",
        "Some variables are mostly missing",
        "Their values in the filled tables are mostly estimates. If that is the plan, raise the limit under [checks].",
    ),
    "still_dead": Topic(
        "know", "Sensors are still not reporting", "If one was removed, add it to the step's exclude in the config."
    ),
    "random_gaps": Topic(
        "know",
        "Gaps have a pattern",
        "This is where to look for their cause. Estimates allow for tools and for other variables, but not for a "
        "cause that is in none of the tables.",
    ),
    "weak": Topic(
        "know",
        "Some estimates have not proved better than the simple rule",
        "Either nothing in the tables predicts these variables, or they have too few readings to tell. Use their "
        "intervals, and do not compare units by them.",
    ),
    "narrow": Topic(
        "know", "Some estimates are overconfident", "Take these variables' intervals and risks as optimistic."
    ),
    "empty": Topic(
        "know",
        "Some gaps were left empty",
        "There were too few readings to estimate them from, or none yet of their product.",
    ),
}
