"""A model's lines as plain text, and as MathML, which browsers and notebooks show by themselves."""

import ast
import html
import re

from ...compiler.parser import one_line, syntax_of
from .sections import Line, Sections

_GREEK = dict(
    zip(
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "eps",
            "zeta",
            "eta",
            "theta",
            "iota",
            "kappa",
            "lam",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "phi",
            "chi",
            "psi",
            "omega",
            "Lambda",
        ],
        "αβγδεεζηθικλμνξπρστφχψωΛ",
        strict=True,
    )
)
# Each operator's sign, and how tightly it binds.
_SIGNS: dict[type, tuple[str, int]] = {
    ast.Or: ("or", 1),
    ast.And: ("and", 2),
    ast.Not: ("not", 3),
    ast.Lt: ("&lt;", 4),
    ast.LtE: ("≤", 4),
    ast.Gt: ("&gt;", 4),
    ast.GtE: ("≥", 4),
    ast.Eq: ("=", 4),
    ast.NotEq: ("≠", 4),
    ast.Add: ("+", 5),
    ast.Sub: ("−", 5),
    ast.UAdd: ("+", 5),
    ast.USub: ("−", 5),
    ast.Mod: ("mod", 4),
    ast.Mult: ("·", 7),
}
_FRACTION, _POWER, _ATOM = 8, 9, 10
_LEFT = "text-align: left; border: 0; padding: .2em .3em; vertical-align: baseline; width: auto"


class Typeset(str):
    """A model's equations. It is text, which a notebook shows as mathematics."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def typeset(sections: Sections) -> Typeset:
    """Return the lines as text that knows its MathML."""
    blocks = []
    for heading, lines in sections.items():
        width = max(len(line.left) for line in lines)
        blocks.append("\n".join([heading, *(_as_text(line, width) for line in lines)]))
    text = Typeset("\n\n".join(blocks))
    vars(text)["_html"] = as_html(sections)
    return text


def _as_text(line: Line, width: int) -> str:
    right = f" {line.sign} {_plain(line.right)}" if line.right else ""
    remark = f"   ({line.remark})" if right and line.remark else f"   {line.remark}"
    return f"  {line.left:{width}}{right}{remark}".rstrip()


def _plain(expression: str) -> str:
    try:
        return ast.unparse(syntax_of(expression))
    except RecursionError:  # a sum of a hundred terms is as deep
        return one_line(expression)


def _formula(expression: str) -> str:
    try:
        return _mathml(syntax_of(expression))[0]
    except RecursionError:
        return f"<mtext>{html.escape(expression)}</mtext>"


def as_html(sections: Sections) -> str:
    """Return a table of the lines. All of the user's text in it is escaped."""
    rows = []
    for heading, lines in sections.items():
        rows.append(f'<tr><th colspan="2" style="{_LEFT}">{html.escape(heading)}</th></tr>')
        for left, sign, right, remark in lines:
            shown = f"<mo>{sign}</mo>{_formula(right)}" if right else ""
            formula = f'<math displaystyle="true">{shown}</math> ' if shown else ""
            cells = f"<math>{_name(left)}</math>", f"{formula}<small>{html.escape(remark)}</small>"
            rows.append(
                "".join(["<tr>", *(f'<td style="{_LEFT}">{x}</td>' for x in cells), "</tr>"])
            )
    return f'<div style="overflow-x: auto"><table style="width: auto">{"".join(rows)}</table></div>'


def _name(name: str) -> str:
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))", name)
    if parts and (len(parts[1]) == 1 or parts[1] in _GREEK):
        return f"<msub>{_name(parts[1])}<mtext>{html.escape(parts[2] or parts[3])}</mtext></msub>"
    return f"<mi>{html.escape(_GREEK.get(name, name))}</mi>"


def _sign(op: ast.AST) -> str:
    sign = _SIGNS[type(op)][0]
    return f"<mtext>&nbsp;{sign}&nbsp;</mtext>" if sign.isalpha() else f"<mo>{sign}</mo>"


def _bracketed(text: str) -> str:
    """Without a font for mathematics, brackets that stretch grow far too tall."""
    return f'<mrow><mo stretchy="false">(</mo>{text}<mo stretchy="false">)</mo></mrow>'


def _bound(node: ast.expr, least: int) -> str:
    """Return a term, in brackets if it binds less tightly than its place needs."""
    text, binding = _mathml(node)
    return f"<mrow>{text}</mrow>" if binding >= least else _bracketed(text)


def _mathml(node: ast.expr) -> tuple[str, int]:
    match node:
        case ast.Name(id=name):
            return _name(name), _ATOM
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return f"<mfrac>{_bound(left, 0)}{_bound(right, 0)}</mfrac>", _FRACTION
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return f"<msup>{_bound(left, _ATOM)}{_bound(right, 0)}</msup>", _POWER
        case ast.BinOp(left=left, op=op, right=right):
            own = _SIGNS[type(op)][1]
            least = _FRACTION if isinstance(op, ast.Mod) else own  # mod binds in no agreed way
            return _bound(left, least) + _sign(op) + _bound(right, max(least, own + 1)), own
        case ast.UnaryOp(op=op, operand=operand):
            return _sign(op) + _bound(operand, _SIGNS[type(op)][1] + 1), _SIGNS[type(op)][1]
        case ast.BoolOp(op=op, values=values):
            own = _SIGNS[type(op)][1]
            return _sign(op).join(_bound(each, own + 1) for each in values), own
        case ast.Compare(left=left, ops=ops, comparators=others):
            rest = (_sign(op) + _bound(x, 5) for op, x in zip(ops, others, strict=True))
            return "".join([_bound(left, 5), *rest]), 4
        case ast.IfExp(test=test, body=body, orelse=otherwise):
            cases = f"{_bound(body, 1)}<mtext>&nbsp;if&nbsp;</mtext>{_bound(test, 1)}"
            return f"{cases}<mtext>,&nbsp;else&nbsp;</mtext>{_bound(otherwise, 0)}", 0
        case ast.Call(func=ast.Name(id="sqrt"), args=[inner]):
            return f"<msqrt>{_bound(inner, 0)}</msqrt>", _POWER
        case ast.Call(func=ast.Name(id="mix"), args=[inner]):
            weight = "<msub><mtext>mixing</mtext><mrow><mi>i</mi><mi>j</mi></mrow></msub>"
            term = f"<msub>{_bound(inner, _ATOM)}<mi>j</mi></msub>"
            return f"<munder><mo>∑</mo><mi>j</mi></munder>{weight}<mo>·</mo>{term}", 6
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
            parts = [_bound(each, 0) for each in arguments]
            parts += [f"<mtext>{x.arg}</mtext><mo>=</mo>{_bound(x.value, 0)}" for x in keywords]
            inside = "<mo>,</mo>".join(parts)
            return f"<mtext>{name}</mtext>{_bracketed(inside)}", _ATOM
    return f"<mn>{html.escape(ast.unparse(node).strip(chr(39)))}</mn>", _ATOM
