"""Rates that look like the totals of a differential equation, where a rate per head belongs."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

from ..compiler.parser import one_line, syntax_of


def per_head_warnings(flows: Mapping[str, Sequence[Any]]) -> list[str]:
    """Name each flow whose rate has its own source as a factor. The flows must have been parsed."""
    notes = []
    for name, (source, _, rate) in flows.items():
        if source is None or not isinstance(rate, str):
            continue
        text = one_line(rate)
        try:
            divided = _divided(syntax_of(text), source)
            corrected = divided and ast.unparse(divided)
        except RecursionError:
            continue
        if corrected:
            notes.append(
                f"The rate of the flow {name!r}, {text!r}, is proportional to its source {source}. "
                f"A rate is per head, so it is multiplied by {source} once more. If it is the "
                f"total, as in a differential equation, write {corrected!r}. If each one's risk "
                f"does grow with {source}, as with crowding, it is right as it is."
            )
    return notes


def _divided(node: ast.expr, name: str) -> ast.expr | None:
    """Return an expression with a factor `name` taken out of every term, if each has one."""
    match node:
        case ast.Name(id=found) if found == name:
            return ast.Constant(1)
        case ast.UnaryOp(op=op, operand=operand) if inner := _divided(operand, name):
            return ast.UnaryOp(op, inner)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            if inner := _divided(left, name):
                return _product(inner, right)
            return (inner := _divided(right, name)) and _product(left, inner)
        case ast.BinOp(left=left, op=ast.Div(), right=right) if not _divided(right, name):
            return (inner := _divided(left, name)) and ast.BinOp(inner, ast.Div(), right)
        case ast.BinOp(left=ast.Name(id=found) as base, op=ast.Pow(), right=power):
            return base if found == name and _is(power, 2) else None
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
            if terms := _each_divided([left, right], name):
                return ast.BinOp(terms[0], op, terms[1])
        case ast.IfExp(test=test, body=body, orelse=otherwise):
            if terms := _each_divided([body, otherwise], name):
                return ast.IfExp(test, *terms)
        case ast.Call(func=ast.Name(id="min" | "max" | "abs") as function, args=arguments):
            if terms := _each_divided(arguments, name):
                return ast.Call(function, terms, [])
    return None


def _each_divided(terms: list[ast.expr], name: str) -> list[ast.expr]:
    """Divide all of some terms, or none. A zero is a multiple of anything."""
    divided = [term if _is(term, 0) else _divided(term, name) for term in terms]
    found = [term for term in divided if term]
    return found if len(found) == len(terms) and not all(_is(x, 0) for x in terms) else []


def _product(left: ast.expr, right: ast.expr) -> ast.expr:
    if _is(left, 1) or _is(right, 1):
        return right if _is(left, 1) else left
    return ast.BinOp(left, ast.Mult(), right)


def _is(node: ast.expr, number: int) -> bool:
    return isinstance(node, ast.Constant) and node.value == number
