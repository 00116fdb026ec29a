"""The flags, in the groups that `--help` shows. One that is not given is None."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from ..errors import EpiError, worded_with
from ..methods import method_names
from . import values

_COUNT, _POSITIVE = click.IntRange(min=1), click.FloatRange(min=0, min_open=True)
_WHERE_AND_HOW = {"out", "overwrite", "quiet", "workers", "folder"}  # these change no result


class Flag(click.Option):
    """An option whose help does not spell out its range."""

    def get_help_extra(self, ctx: click.Context) -> Any:
        """Keep only the mark of a required flag."""
        return {"required": "required"} if self.required else {}


class Sectioned(click.Command):
    """A command with its flags under headings."""

    def __init__(
        self, *args: Any, sections: Mapping[str, Sequence[click.Option]], **more: Any
    ) -> None:
        super().__init__(*args, **more)
        first = [each for each in self.params if isinstance(each, click.Option)]
        self.params += [flag for flags in sections.values() for flag in flags]
        self.sections = {x: [*(() if i else first), *sections[x]] for i, x in enumerate(sections)}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each section."""
        for heading, flags in self.sections.items():
            with formatter.section(heading):
                records = filter(None, (flag.get_help_record(ctx) for flag in flags))
                formatter.write_dl(list(records), col_max=26)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Keep the words that decide the results, for the report."""
        flags = {
            spelling: flag
            for section in self.sections.values()
            for flag in section
            for spelling in (*flag.opts, *flag.secondary_opts)
        }
        kept, words = [], iter(args)
        for word in words:
            flag = flags.get(word.partition("=")[0])
            value = [next(words, "")] if flag and not flag.is_flag and "=" not in word else []
            kept += [] if flag and flag.name in _WHERE_AND_HOW else [word, *value]
        ctx.meta["typed"] = shlex.join(["ssm-epi", str(self.name), *kept])
        return super().parse_args(ctx, args)


def _flag(spelling: str, meaning: str, read: Any = str, **more: Any) -> Flag:
    """Declare a flag from its spellings, its Python name if that differs, and its METAVAR."""
    *names, metavar = spelling.split()
    if isinstance(read, click.ParamType | type):
        return Flag(names, metavar=metavar, help=meaning, type=read, **more)

    def convert(ctx: click.Context, flag: click.Parameter, given: Any) -> Any:
        try:
            with worded_with({}):  # the options of what a value stands for are not the flags
                return None if given in (None, ()) else read(given)
        except EpiError as error:
            raise click.BadParameter(str(error)) from None

    return Flag(names, metavar=metavar, help=meaning, callback=convert, **more)


def _switch(spelling: str, meaning: str) -> Flag:
    return Flag(spelling.split(), is_flag=True, default=None, help=meaning)


def _repeatable(spelling: str, meaning: str, read: Callable[[Any], Any] = list) -> Flag:
    return _flag(spelling, meaning, lambda given: read(given), multiple=True)


def _choice(spelling: str, meaning: str, words: str) -> Flag:
    return _flag(f"{spelling} WORD", meaning, click.Choice(words.split()))


def _parameter(spelling: str, meaning: str) -> Flag:
    return _flag(f"{spelling} VALUE", meaning, values.parameter)


def _conditions(pairs: tuple[str, ...]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} must be written COLUMN=VALUE.")
        conditions.setdefault(column, []).append(value)
    return conditions


# fmt: off
QUIET = _switch("--quiet -q", "Print only warnings and errors.")
OVERWRITE = _switch("--overwrite", "Replace earlier results.")
SEED = _flag("--seed N", "Makes the results repeatable.", click.IntRange(min=0))
LEVEL = _flag("--level P", "The probability of each interval (default: 0.95).",
              click.FloatRange(0, 1, min_open=True, max_open=True))

RESULTS = [
    _flag("--out FOLDER", "Where the results go.", click.Path(path_type=Path), required=True),
    OVERWRITE,
    _flag("--title TEXT", "The title of the report."),
    LEVEL,
    QUIET,
]
READ = [
    _repeatable("--time COLUMN", "The column of times. Repeat it for a year and a week."),
    _repeatable("--value COLUMN", "The column of counts. Repeat it for several."),
    _repeatable("--where COLUMN=VALUE", "Keep these rows only. With no VALUE, the blank ones.",
                _conditions),
    _switch("--cumulative/--no-cumulative",
            "The values are running totals, or are new counts however they look."),
    _flag("--negatives WORD", "missing (default), error or keep."),
    _flag("--period LENGTH", "The spacing of the rows, or 'uneven'.", values.number_or_word),
    _flag("--dated-by WORD", "A time marks the end (default) or the start of its period."),
    _flag("--unit WORD", "Of rates, intervals and horizon: hours, days, weeks, months or years."),
    _flag("--rolling ROWS", "Each value is the total of this many rows; 1 if they are raw.", int),
    _flag("--rolling-mean ROWS", "Each value is the trailing average of this many rows.", int),
    _flag("--absent WORD", "A time with no row: missing (default), zero, or carried to the next."),
    _flag("--repeats WORD", "Rows at one time: error (default), sum or last."),
    _switch("--line-list", "Each row is one case."),
    _flag("--incomplete N", "The last N rows are not yet fully reported; 0 if all are.", int),
    _flag("--start TIME", "When the process starts (default: one period before the first row).",
          values.number_or_word),
    _repeatable("--missing MARK", "An entry that stands for an unknown count, time or group."),
    _flag("--date-format FORMAT",
          "dmy, mdy, ymd, iso_week, mmwr_week, month, excel, or a pattern such as %d/%m/%Y."),
    _flag("--time-zone ZONE", "Whose dates are meant, for times in UTC: such as Europe/London."),
    _flag("--decimal MARK", "The decimal mark: a point or a comma."),
    _flag("--separator MARK", "The mark between cells, or 'tab'."),
    _flag("--encoding NAME", "The encoding of a text file."),
    _flag("--sheet NAME", "The sheet of a workbook, or the file in a zip."),
]
MODEL = [
    _flag("--model NAME|FILE",
          "sir, seir, renewal, or a TOML file. By default renewal with --generation, else sir."),
    _flag("--generation LAGS", "For renewal and trend_filter: the generation interval.",
          values.interval),
    _parameter("--population --N N", "The size of the population."),
    _parameter("--gamma", "The recovery rate: 1 / the infectious period."),
    _parameter("--sigma", "For seir: 1 / the latent period."),
    _parameter("--beta", "The transmission rate (default: spline)."),
    _parameter("--R R", "For renewal: R if everyone were susceptible (default: spline)."),
    _parameter("--I0 I0", "Infectious at the start (default: free)."),
    _parameter("--E0 E0", "For seir: latent at the start (default: 0)."),
    _parameter("--S0 S0", "Susceptible at the start (default: the rest)."),
    _flag("--latent-stages N", "For seir: Erlang stages of the latent period (default: 1).", int),
    _flag("--infectious-stages N", "Erlang stages of the infectious period (default: 1).", int),
    _parameter("--waning", "The rate at which immunity is lost (default: 0)."),
    _parameter("--mu", "The death rate (default: 0)."),
    _parameter("--births", "Births per unit of time (default: mu * N)."),
    _flag("--imports VALUE",
          "Infections from outside per unit of time. auto (default) estimates them if cases fade "
          "out and return; 0 is a closed population.", values.parameter_or_auto),
    _parameter("--rate-noise", "White noise on the force of infection (default: 0)."),
    _flag("--mixing FILE", "With --joint: how the groups infect each other, as a matrix whose "
          "header and first column name them.", values.mixing),
    _flag("--seeding WORD", "For renewal: established (default) or pulse."),
    _flag("--process WORD", "hazard (default), tau_leap, diffusion, gillespie or ode."),
    _flag("--dt LENGTH", "The longest step. By default, from the rates.", values.number),
    _switch("--dt-correction/--no-dt-correction", "Keep mean durations exact (default: on)."),
]
REPORTS = [
    _flag("--observe WORD",
          "incidence (default; imports included), local, removals, prevalence, onsets, or state "
          "for exact columns S and I."),
    _flag("--imported COLUMN", "The imported cases, when --value names the local ones."),
    _parameter("--rho", "The share that is reported (default: 1)."),
    _flag("--noise WORD", "negbin (default), poisson, binomial, betabinomial, normal, "
          "roundednormal or lognormal."),
    _parameter("--k", "The size of that noise; smaller is noisier (default: free)."),
    _flag("--scale VALUE",
          "For --noise normal: what a case adds, as 100,000 / population for rates.",
          values.parameter_or_auto),
    _flag("--jumps TIMES", "When reporting moved to a new level, or none. By default, found.",
          values.jumps),
    _flag("--delay LAGS", "From an event to its report (default: none).", values.interval),
    _flag("--weekday WORD", "Day-of-week effects: auto (default), yes, no, or Sat=0.6,Sun=0.4.",
          values.weekday),
]
SPLINE = [
    _flag("--basis WORD", "auto (default), ps, bs, cr, tp, gp, cc or cp."),
    _flag("--degree N", "0 for steps, 1 for lines, 3 (default) for cubics. Also for trend_filter.",
          int),
    _flag("--knots N|TIMES|bic", "How many knots, where (with commas), or chosen by BIC.",
          values.listed),
    _flag("--window ROWS", "For --knots bic: the span of the moving average.", int),
    _flag("--penalty NUMBER", "auto (default), or 0 for none. For trend_filter, cv (default).",
          values.listed),
    _flag("--link WORD", "log, logit or identity. By default the parameter's own."),
    _flag("--cycle LENGTH", "The curve repeats after this long. Also for tsir and gradient_match.",
          values.number),
]
METHOD = [
    _flag("--method WORD", f"{method_names()[0]} (default), {', '.join(method_names()[1:])}."),
    _choice("--outliers", "Set backlogs and holiday zeros aside: auto (default), missing or keep.",
            "auto missing keep"),
    _switch("--profiles/--no-profiles",
            "Trace profile likelihoods for the intervals (default: unless that takes long)."),
    SEED,
    _flag("--workers N|ADDRESS", "How many cores to use, or the address of a Dask scheduler.",
          values.number_or_word),
    _flag("--folder FOLDER", "Keep finished regions, searches and refits here, and resume.",
          click.Path(path_type=Path)),
]
SEARCH = [
    _flag("--starts N|NAME=X,...", "How many starts, or one start.", values.number_or_pairs),
    _flag("--particles N", "For auto and if2: particles in each filter.", _COUNT),
    _flag("--iterations N", "For auto and if2: passes of iterated filtering.", int),
    _choice("--proposal", "For auto and if2: how particles move (default: the better of the two).",
            "auto bootstrap guided"),
    _switch("--blocks/--no-blocks", "For auto and if2, with --mixing: the block particle filter, "
            "which is approximate (default: if the joint one is too noisy)."),
    _flag("--replicates N", "For auto and if2: filters that score a point.", _COUNT),
    _flag("--rw-sd X|NAME=X,...", "For if2: the size of the steps.", values.number_or_pairs),
    _flag("--cooling SHARE", "For if2: the share of that size left at the end.", values.number),
    _flag("--cooling-type WORD", "For if2: geometric (default) or hyperbolic."),
    _flag("--initial-values NAMES", "For if2: what steps only at the start.", values.names),
    _flag("--steps N|auto", "For tau_leap and diffusion: steps per row.", values.number_or_word),
    _flag("--paths N", "For tau_leap and diffusion: paths between rows.", _COUNT),
    _switch("--guided/--no-guided", "Steer those paths to the next row (default: on)."),
]
REGRESSION = [
    _flag("--infectiousness COLUMN", "For trend_filter, in place of --generation."),
    _flag("--folds N", "For trend_filter: the folds of cross-validation (default: 5).", int),
    _flag("--regression WORD", "Finds the susceptibles: linear, gaussian, loess, lowess, spline."),
    _flag("--susceptibles COLUMN", "The susceptibles, if they are known."),
    _flag("--mean-susceptible X", "Their mean, if only that is known.", values.number),
    _flag("--seasonality WORD", "auto (default), period, spline or none."),
    _flag("--alpha X", "For tsir: fixes the exponent of the infections.", values.number),
    _flag("--knot-spacing ROWS", "For gradient_match: of its smoother (default: 6).", int),
]
BOOTSTRAP = [
    _flag("--bootstrap N", "Take the intervals from this many refits.", click.IntRange(min=2)),
    _choice("--interval", "percentile (default), normal or pivotal.", "percentile normal pivotal"),
    _switch("--bias-correction/--no-bias-correction", "Take the refits' bias off the intervals."),
    _choice("--smoothing", "Of a band: weighted, sample or min-max.", "weighted sample min-max"),
    _choice("--refit", "quick (default), or full to repeat the whole fit.", "quick full"),
    _flag("--posterior DRAWS", "Take them instead from 4 chains of this length.", _COUNT),
]
FORECAST = [
    _flag("--horizon --forecast horizon LENGTH", "Forecast this far: days, if there are dates.",
          _POSITIVE),
    _flag("--forecast-period LENGTH", "The span of each row, such as 7 for weekly totals.",
          _POSITIVE),
    _flag("--quantiles hubs|P,...", "Quantiles, in the forecast hubs' layout.", values.quantiles),
]
REGIONS = [
    _repeatable("--by COLUMN", "Fit each value of this column apart. Repeat it for several."),
    _switch("--by-columns", "Fit each column of counts apart."),
    _switch("--joint", "Fit them all as the groups of one model, in place of apart."),
    _flag("--population-column COLUMN", "The column that holds each region's population."),
]
GROUPS = [
    _repeatable("--by COLUMN", "The column that names each row's group. Repeat it for several."),
    _switch("--by-columns", "Each column of counts is a group."),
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
    "Forecasts": FORECAST,
    "Many regions or groups": REGIONS,
}
SPELLINGS = {str(each.name): each.opts[0] for x in FIT.values() for each in x}


def take(given: dict[str, Any], *groups: list[Flag]) -> dict[str, Any]:
    """Remove the flags of some groups, and return those that were given."""
    taken = {str(each.name): given.pop(str(each.name), None) for group in groups for each in group}
    return {name: value for name, value in taken.items() if value is not None}
