"""Expressions as users write them. They are parsed against an allow-list and never executed."""

import ast
import datetime
import functools
import math
import warnings
from collections.abc import Callable, Mapping

from ..errors import ModelError, suggest
from ..kernels.opcodes import Op
from ..options import is_number
from . import graph
from .graph import Node, Term
from .statements import read_input

MOST_CHARACTERS = 2000
ORIGIN = read_input("run", ("origin",))  # the day, counted from 1970, on which `t` is 0
DRAWS = {"binomial": 2, "poisson": 1, "normal": 2, "gamma": 2, "uniform": 2}  # and their arguments

Functions = Mapping[str, tuple[int, Callable[..., Node]]]


def _power(base: Node, exponent: Node) -> Node:
    if exponent.op == graph.NUMBER and exponent.detail in range(-8, 9):
        product = math.prod([base] * abs(int(exponent.detail)), start=graph.ONE)
        return product if exponent.detail >= 0 else 1 / product
    return graph.where(_size(exponent), graph.exp(exponent * graph.log(base)), 1)


def _size(x: Node) -> Node:
    return graph.maximum(x, -x)


def _differs(a: Node, b: Node) -> Node:
    return graph.less(a, b) + graph.less(b, a)


def is_truth(node: Node) -> bool:
    """Tell whether a formula is a comparison, or logic on comparisons, and so is 0 or 1."""
    first, last = (node.operands[0], node.operands[-1]) if node.operands else (node, node)
    if node.op in (Op.MINIMUM, Op.MAXIMUM):
        return is_truth(first) and is_truth(last)
    if node.op == Op.ADD:
        return first.op == last.op == Op.LESS and first.operands == last.operands[::-1]
    return node.op == Op.LESS or (node.op == Op.SUBTRACT and first is graph.ONE and is_truth(last))


def _truth(x: Node) -> Node:
    return x if is_truth(x) else _differs(x, graph.ZERO)


def _both(a: Node, b: Node) -> Node:
    return graph.minimum(a, b) if is_truth(a) and is_truth(b) else graph.where(_truth(a), b, 0)


def _either(a: Node, b: Node) -> Node:
    return graph.maximum(a, b) if is_truth(a) and is_truth(b) else graph.where(_truth(a), a, b)


_OPERATORS: dict[type, Callable[[Node, Node], Node]] = {
    ast.Add: lambda a, b: a + b,
    ast.Sub: lambda a, b: a - b,
    ast.Mult: lambda a, b: a * b,
    ast.Div: lambda a, b: a / b,
    ast.Mod: lambda a, b: a - b * graph.floor(a / b),
    ast.Pow: _power,
    ast.Lt: graph.less,
    ast.Gt: lambda a, b: graph.less(b, a),
    ast.LtE: lambda a, b: 1 - graph.less(b, a),
    ast.GtE: lambda a, b: 1 - graph.less(a, b),
    ast.Eq: lambda a, b: 1 - _differs(a, b),
    ast.NotEq: _differs,
    ast.And: _both,
    ast.Or: _either,
}
_FUNCTIONS: Functions = {
    "exp": (1, graph.exp),
    "log": (1, graph.log),
    "sqrt": (1, graph.sqrt),
    "floor": (1, graph.floor),
    "round": (1, lambda x: graph.floor(x + 0.5)),
    "abs": (1, _size),
    "cos": (1, lambda x: graph.cos_turns(x / math.tau)),
    "sin": (1, lambda x: graph.cos_turns(x / math.tau - 0.25)),
    "min": (2, graph.minimum),
    "max": (2, graph.maximum),
    "mix": (1, graph.mix),
}
_ALLOWED = (
    "Use numbers, names, + - * / % **, the comparisons < <= > >= == !=, 'and', 'or', 'not', "
    f"'a if test else b', date('2021-03-01') and the functions {', '.join(_FUNCTIONS)}."
)


def one_line(text: str) -> str:
    """Join an expression's lines. A comment ends with its own line, and must not hide the next."""
    return " ".join(word for line in text.splitlines() for word in line.partition("#")[0].split())


def syntax_of(text: str) -> ast.expr:
    """Return the tree of an expression, which may run over several lines."""
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(one_line(text), mode="eval").body


def parse(text: str | Term, owner: str, draws: Functions | None = None) -> Node:
    """Turn an expression or a number into a formula whose names are variables."""
    if is_number(text):
        return graph.as_node(text)  # type: ignore[arg-type]
    if not isinstance(text, str):
        raise ModelError(
            f"{owner} must be a number or an expression in quotes, not {text!r}. To estimate it, "
            "give it a name and put it in params."
        )
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"{owner} is longer than the limit of {MOST_CHARACTERS} characters.")
    try:
        return _translate(syntax_of(text), {**_FUNCTIONS, **(draws or {})})
    except ModelError as error:
        raise ModelError(f"{owner}, {text!r}: {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise ModelError(f"{owner}, {text!r}, cannot be read. {_ALLOWED}") from None


def _translate(node: ast.expr, functions: Functions) -> Node:
    inner = functools.partial(_translate, functions=functions)
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return graph.as_node(value)
        case ast.Name(id=name):
            return graph.as_node(math.pi) if name == "pi" else graph.variable(name)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -inner(operand)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return inner(operand)
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return 1 - _truth(inner(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](inner(left), inner(right))
        case ast.BoolOp(op=logic, values=values):
            return functools.reduce(_OPERATORS[type(logic)], map(inner, values))
        case ast.Compare(left=left, ops=ops) if all(type(op) in _OPERATORS for op in ops):
            sides = [inner(each) for each in (left, *node.comparators)]
            tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
            return functools.reduce(graph.minimum, tests)
        case ast.IfExp(test=test, body=body, orelse=otherwise):
            return graph.where(_truth(inner(test)), inner(body), inner(otherwise))
        case ast.Call(func=ast.Name(id="date")):
            return _day_of(node) - ORIGIN
        case ast.Call(func=ast.Name(id="mix"), args=[summed], keywords=[]):
            formula = inner(summed)
            if any(x.op in graph.RANDOM for x in graph.in_order([formula])):
                raise ModelError("mix() cannot hold a draw. Give the draw a line of its own.")
            return graph.mix(formula, ast.unparse(summed))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name in DRAWS and name not in functions:
                raise ModelError(
                    f"{name}() is a draw, and only the lines of Equations can make one."
                )
            if name not in functions:
                raise ModelError(f"there is no function {name!r}. {suggest(name, functions)}")
            count, function = functions[name]
            if len(arguments) != count:
                raise ModelError(f"{name} takes {count} argument{'s' * (count > 1)}.")
            return function(*map(inner, arguments))
    raise ModelError(f"{ast.unparse(node)!r} is not allowed. {_ALLOWED}")


def _day_of(call: ast.Call) -> float:
    match call:
        case ast.Call(args=[ast.Constant(value=str(text))], keywords=[]):
            try:
                moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
                return (moment - datetime.datetime(1970, 1, 1)) / datetime.timedelta(days=1)
            except ValueError:
                pass
    raise ModelError("date takes one date in quotes, written as date('2021-03-01').")
