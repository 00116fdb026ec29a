"""The manual's reference is made from the docstrings and the flags, so they must be complete."""

import dataclasses
import inspect
import re

import click
import pytest

import ssm_epi as se
from ssm_epi.cli.main import main
from ssm_epi.data.groups import GroupedData
from ssm_epi.likelihoods.loglik import _by_particles
from ssm_epi.methods import Method, method_names, record_of
from ssm_epi.models.groups.grouped import Grouped
from ssm_epi.models.groups.statement import Groupable
from ssm_epi.models.model import Model
from ssm_epi.options import options_of
from ssm_epi.results.grouped_fit import GroupedFit
from ssm_epi.studies.backtest_scores import Backtest
from ssm_epi.studies.compare import Comparison
from ssm_epi.studies.scenarios import Scenarios
from ssm_epi.studies.study import Study
from ssm_epi.uncertainty.profile.profile import Profile

# The classes that users are given, and do not construct.
RESULTS = [se.Data, GroupedData, se.Fit, GroupedFit, se.FilterResult, se.Loglik]
RESULTS += [Backtest, Comparison, Profile, Scenarios, Study]
EXPORTED = [getattr(module, name) for module in (se, se.datasets) for name in module.__all__]
FUNCTIONS = [x for x in EXPORTED if inspect.isfunction(x)]
CONSTRUCTED = [
    x for x in EXPORTED if inspect.isclass(x) and x not in RESULTS and not issubclass(x, Exception)
]
MEMBERS = [
    member
    for owner in (*CONSTRUCTED, *RESULTS, Model, Groupable, Grouped)
    for name, member in vars(owner).items()
    if not name.startswith("_")
]
METHODS = [x for x in MEMBERS if inspect.isfunction(x)]
PROPERTIES = [x.fget for x in MEMBERS if isinstance(x, property)]


def each(things):
    return pytest.mark.parametrize("thing", things, ids=lambda x: x.__qualname__)


def entries(docstring, heading):
    """Return the names that have an entry, with some text, in one section of a docstring."""
    section = re.search(rf"^{heading}:\n((?: .*\n|\n)*)", inspect.cleandoc(docstring) + "\n", re.M)
    heads = re.findall(r"^    (\S.*)", section[1], re.M) if section else []
    found = [re.match(r"([\w*, ]+): \S", head) for head in heads]
    assert all(found), heads
    return [name.lstrip("*") for head in found for name in head[1].split(", ")]


def test_entries_are_read_from_their_own_section():
    text = "A.\n\nArgs:\n    a, b: One\n        c: two.\n\n    **d: Three.\n\nRaises:\n    E: Four."
    assert (entries(text, "Args"), entries(text, "Attributes")) == (["a", "b", "d"], [])


@each([*FUNCTIONS, *CONSTRUCTED, *METHODS])
def test_the_entries_are_the_arguments(thing):
    signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
    assert sorted(entries(thing.__doc__, "Args")) == sorted(signature.parameters.keys() - {"self"})


@each(RESULTS)
def test_the_entries_are_the_fields(thing):
    fields = {x.name for x in dataclasses.fields(thing)} & inspect.get_annotations(thing).keys()
    public = sorted(name for name in fields if not name.startswith("_"))
    assert sorted(entries(thing.__doc__, "Attributes")) == public


@each(FUNCTIONS)
def test_a_function_says_what_it_returns(thing):
    assert "\nReturns:\n" in inspect.cleandoc(thing.__doc__)


@each(PROPERTIES)
def test_a_property_is_described(thing):
    assert thing.__doc__
    assert ":" not in thing.__doc__.splitlines()[0]  # napoleon would take it for a type


@pytest.mark.parametrize(("verb", "part"), [(se.fit, "estimate"), (se.loglik, "loglik")])
def test_each_option_is_listed_with_the_methods_that_take_it(verb, part):
    methods = [x for x in map(record_of, method_names()) if isinstance(x, Method)]
    functions = {x.name: getattr(x, part) for x in methods if getattr(x, part)}
    functions = {x: y for x, y in functions.items() if is_ours(y)}
    functions |= {"particle": _by_particles} if verb is se.loglik else {}
    listed = {
        (option, method)
        for options, owners in re.findall(r"- ((?:`\w+`,? )+)\((.+?)\):", verb.__doc__)
        for option in re.findall(r"\w+", options)
        for method in (functions if owners == "all" else re.findall(r"\w+", owners))
    }
    assert listed == {(x, name) for name, own in functions.items() for x in options_of(own)}
    assert all(f'`"{name}"`' in verb.__doc__ for name in functions)


def is_ours(function):
    """Tell the package's methods from any that another test has registered."""
    return getattr(function, "func", function).__module__.startswith("ssm_epi.")


@pytest.mark.parametrize("name", main.commands)
def test_every_flag_and_argument_has_help(name):
    command = main.commands[name]
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            assert f"{parameter.human_readable_name} is " in command.help
        else:
            assert re.fullmatch(r"[A-Z].+\.", parameter.help or ""), parameter.name
