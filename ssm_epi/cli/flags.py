"""The flags, in the groups that `--help` shows. One that is not given is None."""

from pathlib import Path
from typing import Any

import click

from ..methods import method_names
from . import values
from .flag_kinds import Flag, choice, repeatable, switch, valued

_COUNT, _POSITIVE = click.IntRange(min=1), click.FloatRange(min=0, min_open=True)


def _parameter(spelling: str, meaning: str) -> Flag:
    return valued(f"{spelling} VALUE", meaning, values.parameter)


def _conditions(pairs: tuple[str, ...]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} must be written COLUMN=VALUE.")
        conditions.setdefault(column, []).append(value)
    return conditions


# fmt: off
QUIET = switch("--quiet -q", "Print only warnings and errors.")
OVERWRITE = switch("--overwrite", "Replace earlier results.")
SEED = valued("--seed N", "Makes the results repeatable.", click.IntRange(min=0))
LEVEL = valued("--level P", "The probability of each interval (default: 0.95).",
               click.FloatRange(0, 1, min_open=True, max_open=True))

QUANTILES = valued("--quantiles hubs|P,...", "Quantiles, in the forecast hubs' layout.",
                   values.quantiles)
OUT = valued("--out FOLDER", "Where the results go.", click.Path(path_type=Path), required=True)

RESULTS = [
    OUT,
    OVERWRITE,
    valued("--title TEXT", "The title of the report."),
    LEVEL,
    QUIET,
]
READ = [
    repeatable("--time COLUMN", "The column of times. Repeat it for a year and a week."),
    repeatable("--value COLUMN", "The column of counts. Repeat it for several."),
    repeatable("--where COLUMN=VALUE", "Keep these rows only. With no VALUE, the blank ones.",
               _conditions),
    switch("--cumulative/--no-cumulative",
           "The values are running totals, or are new counts however they look."),
    valued("--negatives WORD", "missing (default), error or keep."),
    valued("--period LENGTH", "The spacing of the rows, or 'uneven'.", values.number_or_word),
    valued("--dated-by WORD", "A time marks the end (default) or the start of its period."),
    valued("--unit WORD", "Of rates, intervals and horizon: hours, days, weeks, months or years."),
    valued("--rolling ROWS", "Each value is the total of this many rows; 1 if they are raw.", int),
    valued("--rolling-mean ROWS", "Each value is the trailing average of this many rows.", int),
    valued("--absent WORD", "A time with no row: missing (default), zero, or carried to the next."),
    valued("--repeats WORD", "Rows at one time: error (default), sum or last."),
    switch("--line-list", "Each row is one case."),
    valued("--reported COLUMN", "Rows are reports, or cases, and this is the date of each report."),
    valued("--as-of COLUMN", "Rows belong to whole releases of the series, with this date."),
    valued("--until TIME", "Keep only what was known then.", values.number_or_word),
    valued("--incomplete N", "The last N rows are not yet fully reported; 0 if all are.", int),
    valued("--start TIME", "When the process starts (default: one period before the first row).",
           values.number_or_word),
    repeatable("--missing MARK", "An entry that stands for an unknown count, time or group."),
    valued("--date-format FORMAT",
           "dmy, mdy, ymd, iso_week, mmwr_week, month, excel, or a pattern such as %d/%m/%Y."),
    valued("--time-zone ZONE", "Whose dates are meant, for times in UTC: such as Europe/London."),
    valued("--decimal MARK", "The decimal mark: a point or a comma."),
    valued("--separator MARK", "The mark between cells, or 'tab'."),
    valued("--encoding NAME", "The encoding of a text file."),
    valued("--sheet NAME", "The sheet of a workbook, or the file in a zip."),
]
MODEL = [
    valued("--model NAME|FILE",
           "sir, seir, renewal, or a TOML file. By default renewal with --generation, else sir."),
    valued("--generation LAGS", "For renewal and trend_filter: the generation interval.",
           values.interval),
    _parameter("--population --N N", "The size of the population."),
    _parameter("--gamma", "The recovery rate: 1 / the infectious period."),
    _parameter("--sigma", "For seir: 1 / the latent period."),
    _parameter("--beta", "The transmission rate (default: spline)."),
    _parameter("--R R", "For renewal: R if everyone were susceptible (default: spline)."),
    _parameter("--I0 I0", "Infectious at the start (default: free)."),
    _parameter("--E0 E0", "For seir: latent at the start (default: 0)."),
    _parameter("--S0 S0", "Susceptible at the start (default: the rest)."),
    valued("--latent-stages N", "For seir: Erlang stages of the latent period (default: 1).", int),
    valued("--infectious-stages N", "Erlang stages of the infectious period (default: 1).", int),
    _parameter("--waning", "The rate at which immunity is lost (default: 0)."),
    _parameter("--mu", "The death rate (default: 0)."),
    _parameter("--births", "Births per unit of time (default: mu * N)."),
    valued("--imports VALUE",
           "Infections from outside per unit of time. auto (default) estimates them if cases fade "
           "out and return; 0 is a closed population.", values.parameter_or_auto),
    _parameter("--rate-noise", "White noise on the force of infection (default: 0)."),
    valued("--mixing FILE", "With --joint: how the groups infect each other, as a matrix whose "
           "header and first column name them.", values.mixing),
    valued("--seeding WORD", "For renewal: established (default) or pulse."),
    valued("--process WORD", "hazard (default), tau_leap, diffusion, gillespie or ode."),
    valued("--dt LENGTH", "The longest step. By default, from the rates.", values.number),
    switch("--dt-correction/--no-dt-correction", "Keep mean durations exact (default: on)."),
]
REPORTS = [
    valued("--observe WORD",
           "incidence (default; imports included), local, removals, prevalence, onsets, or state "
           "for exact columns S and I."),
    valued("--imported COLUMN", "The imported cases, when --value names the local ones."),
    _parameter("--rho", "The share that is reported (default: 1)."),
    valued("--noise WORD", "negbin (default), poisson, binomial, betabinomial, normal, "
           "roundednormal or lognormal."),
    _parameter("--k", "The size of that noise; smaller is noisier (default: free)."),
    valued("--scale VALUE",
           "For --noise normal: what a case adds, as 100,000 / population for rates.",
           values.parameter_or_auto),
    valued("--jumps TIMES", "When reporting moved to a new level, or none. By default, found.",
           values.jumps),
    valued("--delay LAGS", "From an event to its report (default: none).", values.interval),
    valued("--reporting-delay LAGS", "How late the counts come in. auto (default) estimates that "
           "with --reported or --as-of; no takes them as complete.", values.reporting_delay),
    valued("--weekday WORD", "Day-of-week effects: auto (default), yes, no, or Sat=0.6,Sun=0.4.",
           values.weekday),
]
SPLINE = [
    valued("--basis WORD", "auto (default), ps, bs, cr, tp, gp, cc or cp."),
    valued("--degree N", "0 for steps, 1 for lines, 3 (default) for cubics. Also for trend_filter.",
           int),
    valued("--knots N|TIMES|bic", "How many knots, where (with commas), or chosen by BIC.",
           values.listed),
    valued("--window ROWS", "For --knots bic: the span of the moving average.", int),
    valued("--penalty NUMBER", "auto (default), or 0 for none. For trend_filter, cv (default).",
           values.listed),
    valued("--link WORD", "log, logit or identity. By default the parameter's own."),
    valued("--cycle LENGTH", "The curve repeats after this long. Also for tsir and gradient_match.",
           values.number),
]
METHOD = [
    valued("--method WORD", f"{method_names()[0]} (default), {', '.join(method_names()[1:])}."),
    choice("--outliers", "Set backlogs and holiday zeros aside: auto (default), missing or keep.",
           "auto missing keep"),
    switch("--profiles/--no-profiles",
           "Trace profile likelihoods for the intervals (default: unless that takes long)."),
    SEED,
    valued("--workers N|ADDRESS", "How many cores to use, or the address of a Dask scheduler.",
           values.number_or_word),
    valued("--folder FOLDER", "Keep finished pieces of the work here, and resume from them.",
           click.Path(path_type=Path)),
]
SEARCH = [
    valued("--starts N|NAME=X,...", "How many starts, or one start.", values.number_or_pairs),
    valued("--particles N", "For auto and if2: particles in each filter.", _COUNT),
    valued("--iterations N", "For auto and if2: passes of iterated filtering.", int),
    choice("--proposal", "For auto and if2: how particles move (default: the better of the two).",
           "auto bootstrap guided"),
    switch("--blocks/--no-blocks", "For auto and if2, with --mixing: the block particle filter, "
           "which is approximate (default: if the joint one is too noisy)."),
    valued("--replicates N", "For auto and if2: filters that score a point.", _COUNT),
    valued("--rw-sd X|NAME=X,...", "For if2: the size of the steps.", values.number_or_pairs),
    valued("--cooling SHARE", "For if2: the share of that size left at the end.", values.number),
    valued("--cooling-type WORD", "For if2: geometric (default) or hyperbolic."),
    valued("--initial-values NAMES", "For if2: what steps only at the start.", values.names),
    valued("--steps N|auto", "For tau_leap and diffusion: steps per row.", values.number_or_word),
    valued("--paths N", "For tau_leap and diffusion: paths between rows.", _COUNT),
    switch("--guided/--no-guided", "Steer those paths to the next row (default: on)."),
]
REGRESSION = [
    valued("--infectiousness COLUMN", "For trend_filter, in place of --generation."),
    valued("--folds N", "For trend_filter: the folds of cross-validation (default: 5).", int),
    valued("--regression WORD", "Finds the susceptibles: linear, gaussian, loess, lowess, spline."),
    valued("--susceptibles COLUMN", "The susceptibles, if they are known."),
    valued("--mean-susceptible X", "Their mean, if only that is known.", values.number),
    valued("--seasonality WORD", "auto (default), period, spline or none."),
    valued("--alpha X", "For tsir: fixes the exponent of the infections.", values.number),
    valued("--knot-spacing ROWS", "For gradient_match: of its smoother (default: 6).", int),
]
BOOTSTRAP = [
    valued("--bootstrap N", "Take the intervals from this many refits.", click.IntRange(min=2)),
    choice("--interval", "percentile (default), normal or pivotal.", "percentile normal pivotal"),
    switch("--bias-correction/--no-bias-correction", "Take the refits' bias off the intervals."),
    choice("--smoothing", "Of a band: weighted, sample or min-max.", "weighted sample min-max"),
    choice("--refit", "quick (default), or full to repeat the whole fit.", "quick full"),
    valued("--posterior DRAWS", "Take them instead from 4 chains of this length.", _COUNT),
]
AHEAD = [
    valued("--horizon --forecast horizon LENGTH", "Forecast this far: days, if there are dates.",
           _POSITIVE),
    valued("--forecast-period LENGTH", "The span of each row, such as 7 for weekly totals.",
           _POSITIVE),
    valued("--draws N", "Draws of the parameters, each with a particle filter.", _COUNT),
    valued("--forecast-particles N", "The particles in each of those.", _COUNT),
]
CHANGES = [
    repeatable("--future NAME=VALUE", "A parameter after the last row: a number, 'held', or a file "
               "of times and values.", values.changes),
    repeatable("--factors NAME=VALUE", "A number or file that multiplies what it would have been.",
               values.changes),
]
FORECAST = [
    *AHEAD,
    *CHANGES,
    QUANTILES,
    valued("--reference-date DATE", "For --quantiles and --hub: the date that horizons count from.",
           values.number_or_word),
    repeatable("--target [STREAM=]NAME", "For --quantiles and --hub: the name of the target.",
               values.targets),
]
HUB = [
    valued("--hub FILE", "A hub's tasks.json. Make its submission, and check it.",
           click.Path(exists=True, dir_okay=False, path_type=Path)),
    valued("--model-id TEAM-MODEL", "For the name of the file: ROUND-TEAM-MODEL.csv."),
    valued("--total NAME", "The hub's name for the sum of the groups, or it is left out."),
    repeatable("--task ID=VALUE", "Another column of the hub, such as location=01 for one series.",
               values.words_by_name),
    valued("--hub-groups IDS", "The columns that the groups fill (default: those of --by, if the "
           "hub has them, or location).", values.names),
    valued("--round NAME", "The round, if its name is not the reference date."),
]
NOWCAST = [
    valued("--nowcast-window ROWS", "Nowcast the sums of this many rows (default: 1).", _COUNT),
]
SCENARIOS = [
    switch("--paths", "Give whole paths, with the compartments and flows."),
    repeatable("--scenario NAME:CHANGES", "One of several to set side by side. A change is P=VALUE "
               "as for --future, or P*VALUE as for --factors, with commas between them.",
               values.scenarios),
]
BACKTEST = [
    valued("--origins N|TIMES", "How many evenly spaced origins, or which, with commas.",
           values.listed),
    *AHEAD,
    *CHANGES,
    valued("--quantiles hubs|P,...", "The levels to score (default: hubs).", values.quantiles),
    switch("--log-scores", "Score log(1 + count)."),
    valued("--known-ahead NAMES", "The known curves and events whose future was known at each "
           "origin.", values.names),
]
OUTPUT = [
    valued("--out FOLDER", "Write files there, in place of printing.", click.Path(path_type=Path)),
    OVERWRITE,
    LEVEL,
    SEED,
    switch("--quiet -q", "Print only the table, notes and warnings."),
]
REGIONS = [
    repeatable("--by COLUMN", "Fit each value of this column apart. Repeat it for several."),
    switch("--by-columns", "Fit each column of counts apart."),
    switch("--joint", "Fit them all as the groups of one model, in place of apart."),
    valued("--population-column COLUMN", "The column that holds each region's population."),
]
GROUPS = [
    repeatable("--by COLUMN", "The column that names each row's group. Repeat it for several."),
    switch("--by-columns", "Each column of counts is a group."),
]
# fmt: on

FIT = {
    "Results": RESULTS,
    "Reading the file": READ,
    "The model": MODEL,
    "How cases are reported": REPORTS,
    "Curves": SPLINE,
    "The method": METHOD,
    "The search": SEARCH,
    "Regressions: trend_filter, tsir and gradient_match": REGRESSION,
    "Other intervals": BOOTSTRAP,
    "Nowcasts and forecasts": [*NOWCAST, *FORECAST],
    "A file for a forecast hub": HUB,
    "Many regions or groups": REGIONS,
}
FROM_SAVED = {
    "Forecasts": FORECAST,
    "Scenarios": SCENARIOS,
    "A file for a forecast hub": HUB,
    "Output": OUTPUT,
}
FROM_THE_PAST = {
    "The backtest": BACKTEST,
    "Results": [OUT, OVERWRITE, QUIET],
    **{
        x: y for x, y in FIT.items() if y in (READ, MODEL, REPORTS, SPLINE, METHOD, SEARCH, REGIONS)
    },
}
SPELLINGS = {
    str(each.name): each.opts[0]
    for sections in (FIT, FROM_SAVED, FROM_THE_PAST)
    for section in sections.values()
    for each in section
}


def take(given: dict[str, Any], *groups: list[Flag]) -> dict[str, Any]:
    """Remove the flags of some groups, and return those that were given."""
    taken = {str(each.name): given.pop(str(each.name), None) for group in groups for each in group}
    return {name: value for name, value in taken.items() if value is not None}
