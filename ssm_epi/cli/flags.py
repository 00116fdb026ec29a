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
OVERWRITE = switch("--overwrite", "Replace earlier results in the output folder.")
SEED = valued("--seed N",
              "The seed of the random numbers, which makes the results repeatable.",
              click.IntRange(min=0))
LEVEL = valued("--level P",
               "The probability that each interval covers (default: 0.95).",
               click.FloatRange(0, 1, min_open=True, max_open=True))

QUANTILES = valued("--quantiles hubs|P,...",
                   "Give quantiles in the forecast hubs' layout: their own 23 probabilities, or "
                   "those listed.", values.quantiles)
OUT = valued("--out FOLDER",
             "The folder to write the results to.", click.Path(path_type=Path), required=True)

RESULTS = [
    OUT,
    OVERWRITE,
    valued("--title TEXT", "The title of the report."),
    LEVEL,
    QUIET,
]
READ = [
    repeatable("--time COLUMN",
               "The column of times or dates. Repeat it if several make a date, as a year and a "
               "week do."),
    repeatable("--value COLUMN",
               "The column of counts. Repeat it for several, such as cases and deaths."),
    repeatable("--where COLUMN=VALUE",
               "Keep only the rows with this value in this column; with no VALUE, those where it "
               "is blank. It can be repeated.", _conditions),
    switch("--cumulative/--no-cumulative",
           "Whether the values are running totals. By default they are new counts, with a warning "
           "if they look like totals."),
    valued("--negatives WORD",
           "What to do with a count below zero: missing (default) makes it unobserved, error "
           "refuses it, and keep leaves it."),
    valued("--period LENGTH",
           "The spacing of the rows, or 'uneven' if each count covers the time since the row "
           "before (default: found from the times).", values.number_or_word),
    valued("--dated-by WORD",
           "Whether a time marks the end (default) or the start of the period that its count "
           "covers."),
    valued("--unit WORD",
           "The unit of time of rates, intervals and the horizon: hours, days, weeks, months or "
           "years. Dates count in days."),
    valued("--rolling ROWS",
           "Each value is a rolling total of this many rows. 1 says that the values are raw "
           "counts.", int),
    valued("--rolling-mean ROWS", "Each value is the trailing average of this many rows.", int),
    valued("--absent WORD",
           "What a time with no row means: missing (default), zero, or carried if its cases are "
           "in the next count."),
    valued("--repeats WORD",
           "What to do with rows that share a time: error (default), sum them, or keep the last."),
    switch("--line-list", "Each row is one case. The cases are counted by day, or by --period."),
    valued("--reported COLUMN",
           "The column with the date or delay of each report, when a row holds new reports or is "
           "one case."),
    valued("--as-of COLUMN",
           "The column with the date of each row's release, when the file holds whole releases of "
           "the series."),
    valued("--until TIME", "Read only what was known at this date or time.", values.number_or_word),
    valued("--incomplete N", "The last N rows are not yet fully reported; 0 if all are.", int),
    valued("--start TIME",
           "When the epidemic process starts (default: one period before the first row).",
           values.number_or_word),
    repeatable("--missing MARK",
               "An entry, such as -99, that stands for an unknown count, time or group. It can be "
               "repeated."),
    valued("--date-format FORMAT",
           "How dates are written: dmy, mdy, ymd, iso_week, mmwr_week, month, excel, or a pattern "
           "such as %d/%m/%Y."),
    valued("--time-zone ZONE",
           "The zone whose dates are meant, such as Europe/London, for times written in UTC or "
           "with an offset."),
    valued("--decimal MARK", "The decimal mark: a point or a comma."),
    valued("--separator MARK", "The mark between the cells of a text file, or 'tab'."),
    valued("--encoding NAME", "The encoding of a text file, such as latin-1."),
    valued("--sheet NAME", "The sheet to read from a workbook, or the file from a zip archive."),
]
MODEL = [
    valued("--model NAME|FILE",
           "The model: sir, seir, renewal, or a TOML file that states one (default: renewal with "
           "--generation, otherwise sir)."),
    valued("--generation LAGS",
           "For renewal and trend_filter: the generation interval, from an infection to those it "
           "causes, such as 4.7,2.9 for its mean and sd.", values.interval),
    _parameter("--population --N N", "The size of the population."),
    _parameter("--gamma", "The recovery rate, which is 1 / the mean infectious period."),
    _parameter("--sigma",
               "For seir: the rate of becoming infectious, which is 1 / the mean latent period."),
    _parameter("--beta", "The transmission rate (default: spline)."),
    _parameter("--R R",
               "For renewal: the reproduction number if everyone were susceptible (default: "
               "spline)."),
    _parameter("--I0 I0",
               "The number infectious at the start; for renewal, the infections then (default: "
               "free)."),
    _parameter("--E0 E0", "For seir: the number latent at the start (default: 0)."),
    _parameter("--S0 S0",
               "The number susceptible at the start (default: all who are not infected)."),
    valued("--latent-stages N",
           "For seir: the number of stages of an Erlang latent period (default: 1).", int),
    valued("--infectious-stages N",
           "The number of stages of an Erlang infectious period (default: 1).", int),
    _parameter("--waning", "The rate at which immunity is lost (default: 0)."),
    _parameter("--mu", "The death rate (default: 0)."),
    _parameter("--births", "The births per unit of time (default: mu * N)."),
    valued("--imports VALUE",
           "The infections from outside per unit of time. auto (default) estimates them if cases "
           "fade out and return; 0 is a closed population.", values.parameter_or_auto),
    _parameter("--rate-noise",
               "The intensity of white noise on the force of infection (default: 0)."),
    valued("--mixing FILE",
           "With --joint: a matrix of contacts, whose header and first column name the groups. A "
           "row's group is infected by the columns' groups.", values.mixing),
    valued("--seeding WORD",
           "For renewal: established (default) gives the epidemic a past, and pulse starts it "
           "from --I0 infections with none before."),
    valued("--process WORD",
           "How the epidemic is simulated: hazard (default; binomial steps), tau_leap (Poisson "
           "steps), diffusion (normal steps), gillespie (exact events) or ode (deterministic)."),
    valued("--dt LENGTH",
           "The longest step of the simulation (default: chosen from the model).", values.number),
    switch("--dt-correction/--no-dt-correction",
           "Correct for the length of the step, so that mean durations are exact (default: on)."),
]
REPORTS = [
    valued("--observe WORD",
           "What the data count: incidence (default; all infections), local (without imports), "
           "removals, prevalence, onsets (for seir), or state for exact columns S and I."),
    valued("--imported COLUMN", "The column of imported cases, when --value names the local ones."),
    _parameter("--rho", "The share of cases that is reported (default: 1)."),
    valued("--noise WORD",
           "The distribution of the reports: negbin (default), poisson, binomial, betabinomial, "
           "normal, roundednormal or lognormal."),
    _parameter("--k",
               "The size parameter of the noise in the reports; smaller is noisier (default: "
               "free)."),
    valued("--scale VALUE",
           "For --noise normal or lognormal: what one case adds to the data, such as 100,000 / "
           "population for rates.", values.parameter_or_auto),
    valued("--jumps TIMES",
           "The times at which reporting moved to another level, with commas; TIME=FACTOR if the "
           "factor is known; or none. By default the fit looks for them.", values.jumps),
    valued("--delay LAGS",
           "The time from an event, such as infection, to the date under which it is counted "
           "(default: none).", values.interval),
    valued("--reporting-delay LAGS",
           "The time until a count's reports are in the data. auto (default) estimates it with "
           "--reported or --as-of; no takes the counts as complete.", values.reporting_delay),
    valued("--weekday WORD",
           "Whether reports vary by day of the week: auto (default), yes, no, or known factors "
           "such as Sat=0.6,Sun=0.4.", values.weekday),
]
SPLINE = [
    valued("--basis WORD",
           "The basis of each spline: auto (default), ps or bs (B-splines), cr (natural cubic), "
           "tp (thin plate), gp (Gaussian process), or cc or cp (cyclic)."),
    valued("--degree N",
           "The degree of a spline or of trend_filter: 0 for steps, 1 for lines, 3 (default) for "
           "cubics.", int),
    valued("--knots N|TIMES|bic",
           "A spline's knots: how many, their times with commas, or bic to choose them from the "
           "data.", values.listed),
    valued("--window ROWS",
           "For --knots bic: the span of the moving average from which knots are placed (default: "
           "the best of 2, 4 and 8).", int),
    valued("--penalty NUMBER",
           "The weight of a curve's roughness: auto (default), or a number, with 0 for none. For "
           "trend_filter the default is cv, for cross-validation.", values.listed),
    valued("--link WORD",
           "The scale on which a spline is fitted: log, logit or identity (default: the "
           "parameter's own)."),
    valued("--cycle LENGTH",
           "The time after which a spline repeats, such as 365 days. For tsir and gradient_match, "
           "the seasonal cycle.", values.number),
]
METHOD = [
    valued("--method WORD",
           f"The estimator: {method_names()[0]} (default), {', '.join(method_names()[1:])}."),
    choice("--outliers",
           "Whether to set aside backlogs and holiday zeros: missing does, keep does not, and "
           "auto (default) does if the model has a curve that does not repeat.",
           "auto missing keep"),
    switch("--profiles/--no-profiles",
           "Take the constants' intervals from profile likelihoods (default: on, unless that "
           "would take long)."),
    SEED,
    valued("--workers N|ADDRESS",
           "How many cores to use (default: 1), or the address of a Dask scheduler.",
           values.number_or_word),
    valued("--folder FOLDER",
           "Keep finished pieces of the work in this folder, and resume from them. It needs "
           "--seed.", click.Path(path_type=Path)),
]
SEARCH = [
    valued("--starts N|NAME=X,...",
           "How many starts the search sets out from, or the parameters' values at one start.",
           values.number_or_pairs),
    valued("--particles N", "For auto and if2: the number of particles in each filter.", _COUNT),
    valued("--iterations N", "For auto and if2: the number of passes of iterated filtering.", int),
    choice("--proposal",
           "For auto and if2: how particles move: bootstrap, guided, or auto (default) for the "
           "better of the two.", "auto bootstrap guided"),
    switch("--blocks/--no-blocks",
           "For auto and if2, with --mixing: use the block particle filter, which is approximate "
           "(default: if the joint filter is too noisy)."),
    valued("--replicates N",
           "For auto and if2: the number of filters that estimate the likelihood of a point "
           "(default: 5 for auto, 10 for if2).", _COUNT),
    valued("--rw-sd X|NAME=X,...",
           "For if2: the standard deviation of the parameters' random steps, on their log or "
           "logit scales, for all or by name.", values.number_or_pairs),
    valued("--cooling SHARE",
           "For if2: the share of the random steps' size that is left in the last pass (default: "
           "0.1).", values.number),
    valued("--cooling-type WORD",
           "For if2: how the random steps shrink: geometric (default) or hyperbolic."),
    valued("--initial-values NAMES",
           "For if2: the parameters that step only at the start of a pass (default: those that "
           "only the initial state reads).", values.names),
    valued("--steps N|auto",
           "For tau_leap and diffusion: the number of steps from one row to the next (default: "
           "1).", values.number_or_word),
    valued("--paths N",
           "For tau_leap and diffusion with several steps: the number of paths simulated between "
           "two rows.", _COUNT),
    switch("--guided/--no-guided",
           "For tau_leap and diffusion: steer the simulated paths towards the next row (default: "
           "on)."),
]
REGRESSION = [
    valued("--infectiousness COLUMN",
           "For trend_filter: the column with the total infectiousness of earlier cases, in place "
           "of --generation."),
    valued("--folds N",
           "For trend_filter: the number of folds of cross-validation (default: 5).", int),
    valued("--regression WORD",
           "For tsir and gradient_match: how the susceptibles are reconstructed: linear "
           "(default), gaussian, loess, lowess or spline."),
    valued("--susceptibles COLUMN",
           "For tsir and gradient_match: the column of susceptibles, if they are known."),
    valued("--mean-susceptible X",
           "For tsir and gradient_match: the mean number of susceptibles (default: estimated).",
           values.number),
    valued("--seasonality WORD",
           "For tsir and gradient_match: how transmission varies over the cycle: auto (default), "
           "period (a rate for each row), spline or none."),
    valued("--alpha X",
           "For tsir: the exponent of the infections (default: estimated).", values.number),
    valued("--knot-spacing ROWS",
           "For gradient_match: the rows between the knots of the spline that smooths the counts "
           "(default: 6).", int),
]
BOOTSTRAP = [
    valued("--bootstrap N",
           "Take the intervals from refits of this many simulated data sets.",
           click.IntRange(min=2)),
    choice("--interval",
           "The kind of bootstrap interval: percentile (default), normal or pivotal.",
           "percentile normal pivotal"),
    switch("--bias-correction/--no-bias-correction",
           "Correct the bootstrap intervals for bias (default: on, except for penalised curves "
           "and what the data hardly limit)."),
    choice("--smoothing",
           "Smooth a bootstrap band over neighbouring rows: weighted, sample or min-max (default: "
           "no smoothing).", "weighted sample min-max"),
    choice("--refit",
           "How the bootstrap refits: quick (default) goes on from the estimate, and full repeats "
           "the whole fit.", "quick full"),
    valued("--posterior DRAWS",
           "Take the estimates and intervals from the posterior, with this many draws in each of "
           "4 chains.", _COUNT),
]
AHEAD = [
    valued("--horizon --forecast horizon LENGTH",
           "Forecast this far beyond the last row, in days if the data have dates.", _POSITIVE),
    valued("--forecast-period LENGTH",
           "The time that each row of the forecast covers, such as 7 for weekly totals (default: "
           "the data's period).", _POSITIVE),
    valued("--draws N",
           "The number of draws of the parameters for a forecast, each with its own particle "
           "filter.", _COUNT),
    valued("--forecast-particles N",
           "The number of particles in each filter of a forecast (default: 256).", _COUNT),
]
CHANGES = [
    repeatable("--future NAME=VALUE",
               "A parameter's value after the last row: a number, 'held' for its last value, or a "
               "file of times and values. It can be repeated.", values.changes),
    repeatable("--factors NAME=VALUE",
               "A factor on a parameter after the last row, as in R=0.7: a number, or a file of "
               "times and factors. It can be repeated.", values.changes),
]
FORECAST = [
    *AHEAD,
    *CHANGES,
    QUANTILES,
    valued("--reference-date DATE", "For --quantiles and --hub: the date that horizons count from.",
           values.number_or_word),
    repeatable("--target [STREAM=]NAME",
               "For --quantiles and --hub: the name of the forecast's target. Repeat it for "
               "several streams.", values.targets),
]
HUB = [
    valued("--hub FILE",
           "A forecast hub's tasks.json. Write a submission for that hub, and check it.",
           click.Path(exists=True, dir_okay=False, path_type=Path)),
    valued("--model-id TEAM-MODEL",
           "The model's name at the hub, for the file ROUND-TEAM-MODEL.csv."),
    valued("--total NAME",
           "The hub's name for the sum of the groups. Without it, that sum is left out."),
    repeatable("--task ID=VALUE",
               "The value of another of the hub's columns, such as location=01 for one series. It "
               "can be repeated.", values.words_by_name),
    valued("--hub-groups IDS",
           "The hub's columns that the groups fill (default: those of --by if the hub has them, "
           "otherwise location).", values.names),
    valued("--round NAME", "The hub's round, if its name is not the reference date."),
]
NOWCAST = [
    valued("--nowcast-window ROWS", "Nowcast the sums of this many rows (default: 1).", _COUNT),
]
SCENARIOS = [
    switch("--paths", "Give the simulated paths themselves, with the compartments and flows."),
    repeatable("--scenario NAME:CHANGES",
               "A scenario to set beside others; repeat it for each. A change is P=VALUE as for "
               "--future, or P*VALUE as for --factors, with commas between changes.",
               values.scenarios),
]
BACKTEST = [
    valued("--origins N|TIMES",
           "The past dates or times to forecast from, with commas, or how many to space evenly.",
           values.listed),
    *AHEAD,
    *CHANGES,
    valued("--quantiles hubs|P,...",
           "The probabilities of the quantiles to score (default: hubs, the forecast hubs' 23).",
           values.quantiles),
    switch("--log-scores", "Score log(1 + count), so that small counts matter too."),
    valued("--known-ahead NAMES",
           "The known curves and events whose future was known at each origin, such as school "
           "terms.", values.names),
]
OUTPUT = [
    valued("--out FOLDER",
           "Write files to this folder, in place of printing the table.",
           click.Path(path_type=Path)),
    OVERWRITE,
    LEVEL,
    SEED,
    switch("--quiet -q", "Print only the table, notes and warnings."),
]
REGIONS = [
    repeatable("--by COLUMN",
               "The column that names each row's region or group. Each is fitted apart, unless "
               "--joint is given. Repeat it for several columns."),
    switch("--by-columns",
           "Each column of counts is a region or group. Each is fitted apart, unless --joint is "
           "given."),
    switch("--joint",
           "Fit the regions of --by or --by-columns together, as the groups of one model."),
    valued("--population-column COLUMN", "The column that holds each region's population."),
]
GROUPS = [
    repeatable("--by COLUMN",
               "The column that names each row's group. Repeat it for several columns."),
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
