"""Shows a cell's value in its number format, as a spreadsheet program does.

openpyxl does not apply formats, and the one port of SheetJS's formatter, ssf, has had no release since 2020.
"""

import operator
import re
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache

_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]|[\\_*].|general|e[-+]|.', re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+\.?[0-9]*)\]")
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_BY_SIGN: list[list[tuple[str, float] | None]] = [[], [None], [(">=", 0), None], [(">", 0), ("<", 0), None]]
"""Which numbers each section takes unless it says, by the count of sections."""
_PADDING = {"0": "0", "#": "", "?": " "}
_EVERY_FLOAT = Context(prec=2000, rounding=ROUND_HALF_UP)


@dataclass(frozen=True)
class _Section:
    tokens: list[str]
    condition: tuple[str, float] | None

    def takes(self, value: float, usual: tuple[str, float] | None) -> bool:
        condition = self.condition or usual
        return condition is None or bool(_COMPARE.get(condition[0], operator.ne)(value, condition[1]))


def shown_number(value: float, code: str) -> str:
    """A fraction or a power of ten is shown as a plain number, with the text around it."""
    sections = [each for each in _sections(code)[:3] if "@" not in each.tokens]
    usual = _BY_SIGN[len(sections)]
    section = next((each for each, rule in zip(sections, usual, strict=True) if each.takes(value, rule)), None)
    if section is None or not code:
        return f"{value:.15g}"
    has_own_sign = section is not sections[0] and not sections[0].condition
    return ("-" if value < 0 and not has_own_sign else "") + _filled(abs(value), list(section.tokens))


def shown_text(text: str, code: str) -> str:
    """Only the first @ is filled, so that a format cannot multiply a long text."""
    if "@" not in code or "@" not in (tokens := _sections(code)[-1].tokens):
        return text
    place = tokens.index("@")
    return "".join([*map(_literal, tokens[:place]), text, *map(_literal, tokens[place + 1 :])])


@lru_cache(1024)
def _sections(code: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    conditions = (next(filter(None, map(_CONDITION.fullmatch, tokens)), None) for tokens in parts)
    return [
        _Section(tokens, (found[1], float(found[2])) if found else None)
        for tokens, found in zip(parts, conditions, strict=True)
    ]


def _filled(value: float, tokens: list[str]) -> str:
    places = [index for index, token in enumerate(tokens) if token in _PADDING]
    texts = [f"{value:.15g}" if token.casefold() == "general" else _literal(token) for token in tokens]
    if not places:
        return "".join(texts)
    if {"/", "e+", "e-"} & {token.lower() for token in tokens[places[0] : places[-1] + 2]}:
        end = places[-1] + 1
        while end < len(tokens) and tokens[end] in "/123456789":
            end += 1
        return "".join([*texts[: places[0]], f"{value:.15g}", *texts[end:]])
    point = tokens.index(".") if "." in tokens else len(tokens)
    whole, decimals = [each for each in places if each < point], [each for each in places if each > point]
    amount, is_grouped = Decimal(f"{value:.15g}").scaleb(2 * tokens.count("%")), False
    for index in range(places[0], len(tokens)):
        if tokens[index] == "," and (tokens[index - 1] in _PADDING or tokens[index - 1] == ","):
            texts[index] = ""
            if whole and index < whole[-1]:
                is_grouped = True
            else:  # a comma after the digits counts in thousands
                amount = amount.scaleb(-3)
    rounded = amount.quantize(Decimal(1).scaleb(-len(decimals)), context=_EVERY_FLOAT)
    before, _, after = f"{rounded:f}".partition(".")
    before, after = before.lstrip("0"), after.rstrip("0")
    for order, index in enumerate(decimals):
        texts[index] = after[order : order + 1] or _PADDING[tokens[index]]
    if is_grouped and len(before) > 3:
        before = f"{int(before):,}"
    if not whole:
        texts[point] = f"{before}."
    for index in reversed(whole):
        taken = before if index == whole[0] else before[-1:]
        texts[index], before = taken or _PADDING[tokens[index]], before.removesuffix(taken)
    return "".join(texts)


def _literal(token: str) -> str:
    if len(token) == 1:
        return token
    if token.startswith("[$"):  # a currency, and then a language
        return token[2:-1].partition("-")[0]
    return {'"': token.strip('"'), "\\": token[1:], "_": " "}.get(token[0], "")
