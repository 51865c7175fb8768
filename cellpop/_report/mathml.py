"""A study's model as MathML, which browsers typeset with no script and no network."""

import math
from collections.abc import Iterator
from fractions import Fraction
from html import escape
from typing import Any

from cellpop._config.schema import Event, Population, Repeated, StudyFile
from cellpop._expressions.formula import Formula, Node
from cellpop._model.terms import TERMS, Kind, Term, terms_of
from cellpop._plots.symbols import pretty
from cellpop._study.name_checks import formulas
from cellpop._text import plain_name

# How tightly each form holds together; a looser one needs brackets inside it.
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_RELATIONS = {"<": "<", "<=": "≤", "==": "=", "!=": "≠", "and": "and", "or": "or"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}
_FUNCTIONS = {"log": "ln", "log10": "log₁₀", "log2": "log₂", "atan": "arctan"}
_FUNCTIONS |= {"asin": "arcsin", "acos": "arccos"}
_MOST_TIMES = 6
_THIN = '<mspace width="0.17em"></mspace>'


def _tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def _sign(text: str) -> str:
    return _tag("mo", escape(text))


def _word(text: str) -> str:
    return _tag("mi", escape(text))


def _fenced(inner: str, fences: str = "()") -> str:
    return _tag("mrow", _sign(fences[0]), inner, _sign(fences[1]))


_NABLA, _PARTIAL = (f'<mi mathvariant="normal">{sign}</mi>' for sign in "∇∂")


def _symbol(name: str) -> str:
    """`nu_ratio` is ν with a subscript, as a space would read as a product."""
    head, _, rest = pretty(name).partition(" ")
    return _tag("msub", _word(head), _tag("mtext", escape(rest))) if rest else _word(head)


def _is_a_word(node: Node) -> bool:
    return isinstance(node, str) and sum(map(str.isalpha, pretty(node).partition(" ")[0])) > 1


def _number(value: float) -> tuple[str, int]:
    if value < 0:
        return _tag("mrow", _sign("−"), _number(-value)[0]), _SUM
    if not math.isfinite(value):
        return _word("∞" if value > 0 else "NaN"), _ATOM
    # Constants are worked out when a formula is read, so π is recovered from its multiples.
    share = Fraction(value / math.pi).limit_denominator(12)
    if 0 < share < 100 and math.isclose(share * math.pi, value, rel_tol=1e-13):
        top = _tag("mrow", _tag("mn", str(share.numerator)) * (share.numerator > 1), _word("π"))
        whole = _tag("mfrac", top, _tag("mn", str(share.denominator)))
        return top if share.denominator == 1 else whole, _ATOM if share == 1 else _PRODUCT
    digits, _, exponent = f"{value:.6g}".partition("e")
    if not exponent:
        return _tag("mn", digits), _ATOM
    power = _tag("msup", _tag("mn", "10"), _tag("mn", str(int(exponent)).replace("-", "−")))
    return _tag("mrow", *[_tag("mn", digits), _sign("×")] * (digits != "1"), power), _PRODUCT


class _Typesetter:
    def __init__(self, spec: StudyFile) -> None:
        self.spec, self.parameters = spec, [plain_name(name) for name in spec.parameters]

    def own(self, letter: str, population: str) -> str:
        if len(self.spec.populations) == 1:
            return _word(letter)
        return _tag("msub", _word(letter), _tag("mtext", escape(pretty(population))))

    def name(self, name: str) -> str:
        variable = name in (
            "p",
            "rho",
            *self.spec.axes,
            *"xyz",
            *self.spec.parameters,
            *self.spec.fields,
        )
        is_cells = name in self.spec.populations and not variable
        return self.own("ρ", name) if is_cells else _symbol(name)

    def set(self, node: Node, at_least: int = _LOGIC) -> str:
        text, holds = self._set(node)
        return text if holds >= at_least else _fenced(text)

    def _set(self, node: Node) -> tuple[str, int]:
        match node:
            case str():
                return self.name(node), _ATOM
            case ("+", ("*", 0.0, _) | 0.0, rest) | ("+" | "-", rest, ("*", 0.0, _) | 0.0):
                return self._set(rest)  # what a class's value leaves of its formulas
            case ("*", 1.0, rest) | ("*", rest, 1.0):
                return self._set(rest)
            case ("+", left, ("+", middle, right)):
                return self._set(("+", ("+", left, middle), right))
            case ("-", 0.0, value):
                return _tag("mrow", _sign("−"), self.set(value, _PRODUCT)), _SUM
            case ("+" | "-" as sign, left, right):
                parts = (
                    self.set(left, _SUM),
                    _sign(sign.replace("-", "−")),
                    self.set(right, _PRODUCT),
                )
                return _tag("mrow", *parts), _SUM
            case ("*", ("-", 0.0, value), right):
                return self._set(("-", 0.0, ("*", value, right)))
            case ("*", float(left), right) if left < 0:
                return self._set(("-", 0.0, ("*", -left, right)))
            case ("*", left, right):
                after = self.set(right, _PRODUCT)
                unclear = _starts_with_a_digit(right) or (_is_a_word(left) and _is_a_word(right))
                joint = _sign("·") if unclear else _THIN
                return _tag("mrow", self.set(left, _PRODUCT), joint, after), _PRODUCT
            case ("/", top, bottom):
                return _tag("mfrac", self.set(top), self.set(bottom)), _PRODUCT
            case ("**", base, power):
                return _tag("msup", self.set(base, _ATOM), self.set(power)), _POWER
            case ("own_noise", float(number)):
                return _word("ξ" + "′" * int(number)), _ATOM
            case ("noise", number):
                return _tag("msub", _word("ξ"), self.set(number)), _ATOM
            case ("sqrt", value):
                return _tag("msqrt", self.set(value)), _POWER
            case (str(name), value) if name in _FENCES:
                return _fenced(self.set(value), _FENCES[name]), _ATOM
            case (str(sign), _, _) if sign in _RELATIONS:
                return _fenced(self._condition(node), "[]"), _ATOM
            case ("where", test, yes, no):
                cases = (
                    (self.set(yes), "if ", self._condition(test)),
                    (self.set(no), "otherwise", ""),
                )
                rows = (
                    _tag("mtr", _tag("mtd", value), _tag("mtd", _tag("mtext", word), _THIN, when))
                    for value, word, when in cases
                )
                return _tag("mrow", _sign("{"), _tag("mtable", *rows)), _LOGIC
            case (str(name), *operands):
                inner = _sign(",").join(self.set(operand) for operand in operands)
                return _tag("mrow", _word(_FUNCTIONS.get(name, name)), _fenced(inner)), _POWER
        assert isinstance(node, float)
        return _number(node)

    def _condition(self, node: Node) -> str:
        match node:
            case ("and", ("<" | "<=", _, middle) as first, ("<" | "<=" as sign, again, top)) if (
                middle == again
            ):
                return _tag("mrow", self._condition(first), _sign(_RELATIONS[sign]), self.set(top))
            case ("and" | "or" as word, left, right):
                return _tag("mrow", self.set(left, _ATOM), _sign(word), self.set(right, _ATOM))
            case (str(sign), left, right) if sign in _RELATIONS:
                return _tag("mrow", self.set(left), _sign(_RELATIONS[sign]), self.set(right))
        return _tag("mrow", self.set(node), _sign("≠"), _tag("mn", "0"))

    def _factor(self, term: Term) -> str:
        value = term.value if isinstance(term.value, str) else self.set(term.value.tree, _PRODUCT)
        return "" if value == _tag("mn", "1") else value + _THIN

    def transport(self, term: Term, own: str, room: str) -> tuple[int, str]:
        """Its sign in the equation of `own`, and the rest of it. `room` may be empty."""
        factor, divergence = self._factor(term), _NABLA + _sign("·")
        fixed = isinstance(term.value, str) or term.value.names <= set(self.parameters)
        outside, inside = (factor, "") if fixed else ("", factor)
        if term.kind is Kind.DRIFT:
            flux = (room and room + _THIN) + own + _THIN + _NABLA + self.name(term.partner)
            return -term.sign, outside + divergence + _fenced(inside + flux)
        if fixed and not room:
            return 1, factor + _tag("msup", _NABLA, _tag("mn", "2")) + own
        flux = _NABLA + own
        if room:
            flux = room + _THIN + flux + _sign("−") + own + _THIN + _NABLA + room
            flux = _fenced(flux) if inside else flux
        return 1, outside + divergence + _fenced(inside + flux)

    def local(self, term: Term, own: str) -> tuple[int, str]:
        if term.kind in (Kind.AMOUNT, Kind.INFLUX):
            return term.sign, self.set(term.value.tree, _PRODUCT)
        gains = term.kind is Kind.PER_CELL or (term.offspring and not term.partner)
        return 1 if gains else -1, self._factor(term) + own

    def arrivals(self, name: str) -> Iterator[tuple[int, str]]:
        """What the fates of cells add to a population, by switching or dividing into it."""
        for source, one in self.spec.populations.items():
            for term in (term for term in terms_of(one, Kind.FATE) if term.partner == name):
                twice = (_tag("mn", "2") + _sign("·")) * (term.offspring == 2)
                factor = self._factor(term)
                yield (
                    1,
                    (twice if factor else twice and _tag("mn", "2"))
                    + factor
                    + self.own("ρ", source),
                )


def _balance(left: str, terms: list[tuple[int, str]]) -> list[str]:
    """In pieces, between which a narrow page may break the line."""
    pieces = [left + _sign("=")]
    for sign, text in terms:
        between = f'<mo form="infix">{"+" if sign > 0 else "−"}</mo>'
        pieces.append((between if len(pieces) > 1 else _sign("−") * (sign < 0)) + text)
    return pieces if terms else [*pieces, _tag("mn", "0")]


def _rate_of(own: str) -> str:
    return _tag("mfrac", _tag("mrow", _PARTIAL, own), _tag("mrow", _PARTIAL, _word("t")))


def _starts_with_a_digit(node: Node) -> bool:
    if isinstance(node, tuple):
        return node[0] in ("*", "**") and _starts_with_a_digit(node[1])
    return isinstance(node, float)


def _walls(setter: _Typesetter) -> Iterator[list[str]]:
    """The fixed values of fields. Nothing else crosses a wall."""
    for name, field in setter.spec.fields.items():
        if isinstance(field.boundary, Formula):
            sides = {"on every wall": field.boundary}
        else:
            sides = {
                f"on the {side} {axis} wall": value
                for axis, pair in field.boundary.items()
                for side, value in zip(("lower", "upper"), pair, strict=True)
            }
        for where, value in sides.items():
            if value.tree != "no_flux":
                yield [_symbol(name) + _sign("=") + setter.set(value.tree), _tag("mtext", where)]


def _when(setter: _Typesetter, event: Event) -> str:
    if isinstance(event.at, Repeated):
        parts = zip(
            ("from", "until", "every"),
            (event.at.start, event.at.until, event.at.every),
            strict=True,
        )
        return "".join(
            _tag("mtext", word) + _THIN + setter.set(v.tree) + _THIN for word, v in parts
        )
    times = [setter.set(time.tree) for time in event.at]
    times = times if len(times) <= _MOST_TIMES else [*times[:3], _sign("…"), times[-1]]
    return _tag("mtext", "at") + _THIN + _word("t") + _sign("=") + _sign(",").join(times)


def _events(setter: _Typesetter) -> Iterator[list[str]]:
    for event in setter.spec.events:
        for name, law in event.survival.items():
            own = setter.own("ρ", name)
            yield [
                own + _sign("→") + setter.set(law.tree, _PRODUCT) + _THIN + own,
                _when(setter, event),
            ]
        for name, law in event.set.items():
            own = _symbol(name) if name in setter.spec.fields else setter.own("ρ", name)
            yield [own + _sign("→") + setter.set(law.tree), _when(setter, event)]


def equations(spec: StudyFile) -> list[list[str]]:
    """The continuum model and its start: for each line, its pieces as <math> elements."""
    setter, equals = _Typesetter(spec), _sign("=")
    lines, definitions, starts = [], [], []
    members: list[tuple[str, str, Any]] = [
        (setter.own("ρ", name), name, one) for name, one in spec.populations.items()
    ]
    for own, name, one in members + [(_symbol(k), k, v) for k, v in spec.fields.items()]:
        moves, room = list(terms_of(one, Kind.DRIFT, Kind.SPREAD)), ""
        for term in terms_of(one, Kind.ROOM):
            room = setter.own("ψ", name)
            definitions.append([room + equals, setter.set(("max", term.value.tree, 0.0))])
        if nu := getattr(one, "nu", None):
            moves.insert(0, TERMS[0]._replace(value=setter.own("μ", name)))
            scale = ("/", ("**", "χ", 2.0), ("*", 2.0 * len(spec.axes), ("*", "p̄", "τ")))
            definitions.append([moves[0].value + equals, setter.set(("*", nu.tree, scale))])
        terms = [setter.transport(term, own, room) for term in moves]
        terms += [setter.local(term, own) for term in terms_of(one) if not term.moves]
        terms += setter.arrivals(name) if isinstance(one, Population) else ()
        steady = getattr(one, "steady", False)
        lines.append(_balance(_tag("mn", "0") if steady else _rate_of(own), terms))
        start = _tag("mtext", "from data")
        start = setter.set(one.initial.tree) if isinstance(one.initial, Formula) else start
        starts += [] if steady else [[own + _fenced(_tag("mn", "0")) + equals, start]]
    if len(members) > 1:
        definitions.append([_word("ρ") + equals, _sign("+").join(own for own, _, _ in members)])
    if "pressure" in spec.model_fields_set:
        lines.append([_word("p") + equals, setter.set(spec.pressure.tree)])
    lines += [*definitions, *starts, *_walls(setter), *_events(setter)]
    if any(part[0].endswith("noise") for _, law in formulas(spec) for part in law.parts()):
        lines.append(
            [_word("ξ"), _tag("mtext", "is seeded noise, uniform from −1 to 1 on each site")]
        )
    return [[f'<math displaystyle="true">{piece}</math>' for piece in line] for line in lines]
