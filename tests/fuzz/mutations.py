"""Awkward values, and small changes that put them into a sound input."""

import contextlib
import copy
import math

import ssm_epi as se

NUMBERS = [
    0, 1, -1, 2, 3, 7, 30, 1000, 10**6, 10**10, 2**31, 2**63, -(2**63), 10**400, 0.0, -0.0, 0.5,
    -0.5, 1.5, 1e-3, 1e-9, 1e-300, 5e-324, 1e6, 1e15, 1e18, -1e18, 1e308, -1e308, math.inf,
    -math.inf, math.nan,
]  # fmt: skip
WORDS = [
    "", " ", "NA", "nan", "inf", "-", "X", "<5", "=1+1", "'", '"', "\x00", "\n", "\r", "\t", "\\",
    "\ufeff", "\u202e", "Łódź", "²", "٣", "½", "１２", "𝟙", "İ", "1/0", "1e999", "1_000", "0x10",
    "1,234", "1.234,5", "9" * 400, "9" * 5000, "x" * 300, "%s", "{0}", "$a_{$", "[", "(", "*", ".",
    "..", "/", "time", "group", "cases", "t", "None", "True", "2021-03-01", "2202-03-01",
    "0001-01-01", "9999-12-31", "2021-02-30", "2021-W54",
]  # fmt: skip


def attempt(use, *args, **options):
    """Make one use of what was read. A refusal must not hide the faults of the next use."""
    with contextlib.suppress(se.EpiError):
        return use(*args, **options)


def few(rng):
    """How many changes to make. After many, hardly any input gets past the first check."""
    return rng.choice((1, 1, 1, 1, 2, 2, 3))


def garbled(rng, text, pieces=WORDS):
    """Change a stretch of some text, or of bytes if the pieces are bytes."""
    start = rng.randint(0, len(text))
    stop = min(len(text), start + rng.choice((0, 1, 1, 2, 4, 12)))
    other = rng.randint(0, len(text))
    middles = (rng.choice(pieces), text[:0], 2 * text[start:stop], text[other : other + 4])
    return text[:start] + rng.choice(middles) + text[stop:] * (rng.random() > 0.05)


def damaged(rng, content):
    """Overwrite some bytes where they are, or change a stretch of them."""
    if content and rng.random() < 0.7:
        at, size = rng.randrange(len(content)), rng.choice((1, 1, 2, 4, 8))
        new = rng.choice((bytes(size), b"\xff" * size, rng.randbytes(size)))
        return content[:at] + new + content[at + size :]
    return garbled(rng, content, [b"\x00", b"\xff\xfe", b"\x80", b'"', b"\r", b"PK\x03\x04"])


def places(tree):
    """Yield the container and the key of every value in nested lists and dictionaries."""
    if isinstance(tree, dict | list):
        for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from places(tree[key])


def edit(rng, tree, extras=(), among=None):
    """Replace, drop, rename, wrap or repeat one value of a tree."""
    everywhere = list(places(tree))
    if not everywhere:
        return
    holder, key = rng.choice(among or everywhere)
    value, (donor, donated) = holder[key], rng.choice(everywhere)
    roll = rng.random()
    if roll < 0.45:
        holder[key] = _of_the_same_kind(rng, value, everywhere)
    elif roll < 0.7:
        others = (NUMBERS, WORDS, [True, False, [], {}, [value], {"a": value}], *[extras] * 2)
        holder[key] = copy.deepcopy(rng.choice(rng.choice([x for x in others if x])))
    elif roll < 0.8:
        holder[key] = copy.deepcopy(donor[donated])
    elif roll < 0.9:
        del holder[key]
    elif isinstance(holder, list):
        holder.insert(key, copy.deepcopy(value))
    else:
        holder[rng.choice((rng.choice(WORDS), str(donated)))] = holder.pop(key)


def _of_the_same_kind(rng, value, everywhere):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        near = [-value, value + 1, value * 1000, str(value)]
        return rng.choice(rng.choice((NUMBERS, NUMBERS, near)))
    alike = [x[y] for x, y in everywhere if type(x[y]) is type(value)]
    if isinstance(value, str):
        return rng.choice((rng.choice(alike), rng.choice(WORDS), garbled(rng, value)))
    return copy.deepcopy(rng.choice([*alike, *[x for x in ([], {}) if type(x) is type(value)]]))
